// system.noise: fields with a memory.

#include <fmt/format.h>

#include <algorithm>

#include "core/expressions/builtins.hpp"
#include "core/model/scales.hpp"
#include "core/model/sequence.hpp"
#include "core/noise/frequency_rule.hpp"
#include "core/sequences/depth_ladder.hpp"
#include "drivers/formats/limits.hpp"
#include "drivers/job/readers.hpp"

namespace qestim::detail {
namespace {

/// It may hold movable values.
formula::Number real_constant(const Entry& entry) {
  const formula::Value value = value_of(entry);
  const auto* const number = std::get_if<formula::Number>(&value);
  if (number == nullptr) entry.refuse("must be a number, not " + std::get<1>(value).shape());
  if (entry.scope().evaluator().algebra().numbers().tape().needs_time(number->factor)) {
    entry.refuse("cannot depend on the time t; put that into the operator");
  }
  if (!formula::is_real(number->value, number->derivatives)) entry.refuse("must be real");
  return *number;
}

Bath read_bath(Table& table, const formula::Array& op, const formula::Position& position) {
  const Entry deviation = table.at("deviation");
  const Entry memory = table.at("correlation_time");
  formula::Evaluator& evaluator = deviation.scope().evaluator();
  const formula::Number sigma = real_constant(deviation);
  const formula::Number tau = real_constant(memory);
  if (!sigma.is_timed() && sigma.value.real() < 0) {
    deviation.refuse(fmt::format("cannot be negative, but is {:g}", sigma.value.real()));
  }
  if (!tau.is_timed() && !(tau.value.real() > 1e-150)) {
    memory.refuse(
        fmt::format("must be positive, but is {:g}; white noise is a decay", tau.value.real()));
  }
  return {evaluator.timed_operator(evaluator.algebra().scale(sigma, op), position),
          evaluator.time_function(sigma, syntax_of(deviation)->position),
          evaluator.time_function(evaluator.algebra().numbers().divide({1}, tau),
                                  syntax_of(memory)->position)};
}

Interval read_band(const Entry& entry) {
  const Interval band = read_interval(entry);
  if (const std::vector<std::string> unknowns = unknowns_in(entry); !unknowns.empty()) {
    entry.refuse(fmt::format("uses the unknown '{}', but takes fixed numbers only", unknowns[0]));
  }
  if (band.lower < 0) entry.refuse("cannot begin below 0: the spectrum has one side only");
  if (!(band.upper < 1e150)) entry.refuse("must end at a finite frequency");
  if (band.lower == band.upper) entry.refuse("has no width");
  return band;
}

void read_table(const Entry& entry, const formula::Array& array, const std::optional<Entry>& band,
                NoiseSpectrum& spectrum) {
  const auto is_fixed = [](const auto& term) { return term.second.derivatives.empty(); };
  if (array.is_timed() || !std::ranges::all_of(array.terms, is_fixed)) {
    entry.refuse("is a table, which takes fixed numbers only; put a factor into the operator");
  }
  const RealMatrix table = entry.real_matrix();
  if (table.cols() != 2 || table.rows() < 2) {
    entry.refuse(fmt::format("is {}, but a table has the two columns w and S, and 2 rows or more",
                             array.shape()));
  }
  const bool falls = table(1, 0) < table(0, 0);
  for (Index row = 0; row < table.rows(); ++row) {
    if (table.row(row).minCoeff() < 0) {
      entry.refuse(fmt::format("cannot be negative, but row {} has w = {:g} and S = {:g}", row + 1,
                               table(row, 0), table(row, 1)));
    }
    if (row == 0 || (table(row, 0) - table(row - 1, 0)) * (falls ? -1 : 1) > 0) continue;
    entry.refuse(fmt::format(
        "has w = {:g} in row {}, after {:g}; its first column must be frequencies in order",
        table(row, 0), row + 1, table(row - 1, 0)));
  }
  const RealMatrix rising = falls ? RealMatrix(table.colwise().reverse()) : table;
  const Interval covered{rising(0, 0), rising(table.rows() - 1, 0)};
  spectrum.band = band ? read_band(*band) : covered;
  // A table of logarithmic steps ends within rounding of the round number that it was made for.
  if (band && (spectrum.band.lower < covered.lower * (1 - 1e-9) ||
               spectrum.band.upper > covered.upper * (1 + 1e-9))) {
    band->refuse(fmt::format("reaches beyond the table, which has w from {:g} to {:g}",
                             covered.lower, covered.upper));
  }
  spectrum.band = {std::max(spectrum.band.lower, covered.lower),
                   std::min(spectrum.band.upper, covered.upper)};
  spectrum.is_table = true;
  spectrum.density = tabulated_spectrum(rising.col(0), rising.col(1),
                                        entry.scope().evaluator().definitions().unknowns.size());
}

NoiseSpectrum read_spectrum(Table& table, TimedOperator coupling) {
  const Entry entry = table.at("spectrum");
  formula::Evaluator& evaluator = entry.scope().evaluator();
  const auto& values = evaluator.definitions().values;
  if (values.contains("w")) {
    entry.refuse("takes 'w' for the angular frequency, so [values] cannot have a 'w'; rename that");
  }
  // A tape knows one argument, which is otherwise the time.
  const formula::Evaluator::Binding frequency(evaluator, "w", {1, {}, formula::Tape::kTime});
  const formula::Value value = value_of(entry);
  if (!values.contains("t") && uses_name(entry, "t")) {
    entry.refuse("cannot depend on the time t; put that into the operator");
  }
  NoiseSpectrum spectrum{std::move(coupling), {}, {}};
  if (const auto* const array = std::get_if<formula::Array>(&value)) {
    read_table(entry, *array, table.find("band"), spectrum);
    return spectrum;
  }
  spectrum.band = read_band(table.at("band"));
  spectrum.density =
      evaluator.time_function(std::get<formula::Number>(value), syntax_of(entry)->position);
  return spectrum;
}

}  // namespace

void read_noise_terms(const Entry& list, Index dimension, MasterEquation& equation) {
  for (const Entry& entry : list.list()) {
    if (!entry.is_table()) {
      entry.refuse(R"(must be like { operator = "Z/2", deviation = 0.5, correlation_time = 10 })");
    }
    Table table = entry.table();
    table.allow_only({"operator", "deviation", "correlation_time", "spectrum", "band"});
    const Index place = std::ssize(equation.baths) + std::ssize(equation.spectra);
    const Entry op = table.at("operator");
    const formula::Array array = read_operator(op, dimension);
    const formula::Position position = syntax_of(op)->position;
    if (table.find("spectrum")) {
      equation.spectra.push_back(
          read_spectrum(table, op.scope().evaluator().timed_operator(array, position)));
      equation.spectra.back().place = place;
      table.refuse_unused("beside 'spectrum'");
      continue;
    }
    if (!table.find("deviation") && !table.find("correlation_time")) {
      entry.refuse("needs 'deviation' and 'correlation_time', or else 'spectrum'");
    }
    equation.baths.push_back(read_bath(table, array, position));
    equation.baths.back().place = place;
    table.refuse_unused("without 'spectrum'");
    if (std::ssize(equation.baths) > kMostBaths) {
      entry.refuse(fmt::format("is one too many: at most {} fields may have a correlation_time",
                               kMostBaths));
    }
  }
}

void read_noise(const Entry& list, const Entry& sites, Model& model) {
  if (list.list().empty()) return;
  const auto levels = double(model.dimension);
  require_job_memory(sites, 16 * levels * levels * double(model.unknowns.size() + 1),
                     fmt::format("with noise, a state of {} levels", model.dimension));
  read_noise_terms(list, model.dimension, model.edit_equation());
  for (const Entry& entry : list.list()) (void)read_hermitian(entry.table().at("operator"), model);
  require_valid_spectra(list, model.spectra());
}

void require_valid_spectra(const Entry& list, std::span<const NoiseSpectrum> spectra) {
  const Index unknowns = std::ssize(list.scope().evaluator().definitions().unknowns);
  for (const NoiseSpectrum& spectrum : spectra) {
    try {
      (void)frequency_rule(spectrum, unknowns, 0, 1);
    } catch (const InputError& error) {
      list.list()[spectrum.place].table().at("spectrum").refuse(error.what());
    }
  }
}

// A free decay through the phase p needs a depth of about p^2 / 2. Whatever else moves the state
// faster than a field may average that field out.
void require_hierarchy_fits(const Entry& list, const Setup& setup) {
  constexpr double kHopelessPhase = 200;
  const Model& model = setup.model;
  if (model.baths().empty() || !model.evolves()) return;
  const TurningRates rates = turning_rates(model);
  double fastest = std::max(rates.wave, 2 * rates.drift);
  fastest += derivative_sizes(model, setup.design).decay_rate;
  for (const TimedOperator& drive : model.drives())
    fastest = std::max(fastest, 2 * typical_norm(drive, model));
  for (std::size_t k = 0; k < rates.controls.size(); ++k) {
    const auto [lower, upper] = setup.limits.narrowed(Index(k), setup.bounds[k]);
    fastest += 2 * rates.controls[k] * std::max(-lower, upper);
  }
  const double longest =
      model.sequence ? std::ranges::max(model.sequence->waits()) : model.duration;
  for (const Bath& bath : model.baths()) {
    const double rate = 2 * typical_norm(bath.coupling, model);
    const double phase = rate * std::min(longest, 1 / bath.rate(0).value.real());
    if (!(phase * std::min(1.0, rate / fastest) > kHopelessPhase)) continue;
    list.list()[bath.place].refuse(fmt::format(
        "turns the state by {:.2g} radians within one wait and one correlation time, so its "
        "hierarchy would need a depth of about {:.2g}, and the limit is {}; check the units, or "
        "write noise that is static within a shot as [ensemble]",
        phase, phase * phase / 2, DepthLadder::kDeepest));
  }
}

}  // namespace qestim::detail
