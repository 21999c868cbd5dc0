// The dynamics of the [system] table.

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "core/expressions/builtins.hpp"
#include "core/expressions/symmetry.hpp"
#include "core/model/inspection.hpp"
#include "core/operators/site_operators.hpp"
#include "drivers/formats/limits.hpp"
#include "drivers/job/readers.hpp"
#include "drivers/job/sequence.hpp"

namespace qestim::detail {
namespace {

/// The share of an operator's largest entry that rounding may have put into the others.
constexpr double kHermitianTolerance = 1e-11;
constexpr int kValiditySamples = 256;

std::string at_time(double time) { return fmt::format(" at t = {:g}", time); }

TimeFunction read_timed_rate(const Entry& entry, const formula::Number& number, Setup& setup) {
  TimeFunction rate = entry.scope().evaluator().time_function(number, syntax_of(entry)->position);
  double least = 0;
  double largest = 0;
  for (const double time : telling_times({&rate, 1}, setup.model.duration, kValiditySamples)) {
    const ScalarJet jet = rate(time);
    if (!formula::is_real(jet.value, jet.derivatives)) entry.refuse("is not real" + at_time(time));
    least = std::min(least, jet.value.real());
    largest = std::max(largest, std::abs(jet.value));
  }
  const std::string warning =
      fmt::format("{}: {} is negative at times, so the state may not stay positive",
                  entry.node().place.describe(), entry.name());
  if (least < -1e-12 * largest && std::ranges::count(setup.warnings, warning) == 0) {
    setup.warnings.push_back(warning);
  }
  return rate;
}

/// Returns whether the rate is anything but a plain zero.
bool read_rate(const Entry& entry, Decay& decay, Setup& setup) {
  const formula::Value value = value_of(entry);
  const auto* const number = std::get_if<formula::Number>(&value);
  if (number == nullptr) entry.refuse("must be a number, not " + std::get<1>(value).shape());
  decay.rate.derivatives.resize(setup.model.unknowns.size());
  if (number->is_timed()) {
    decay.timed_rate = read_timed_rate(entry, *number, setup);
    return true;
  }
  if (!formula::is_real(number->value, number->derivatives)) entry.refuse("must be real");
  if (number->value.real() < 0) {
    entry.refuse(fmt::format("cannot be negative, but is {}", number->value.real()));
  }
  decay.rate.value = number->value.real();
  std::ranges::transform(number->derivatives, decay.rate.derivatives.begin(),
                         [](Complex z) { return z.real(); });
  return !number->is_zero();
}

formula::Array as_operator(const Entry& entry, formula::Value value, Index dimension) {
  formula::Array array = entry.scope().evaluator().as_array(std::move(value), dimension);
  if (array.rows != dimension || array.cols != dimension) {
    const SharedBlocks blocks = symmetry_of(entry.scope().evaluator().definitions().space);
    entry.refuse(fmt::format("is {0}, but the system's operators are {1} x {1}{2}", array.shape(),
                             dimension,
                             blocks && blocks->count() > 1
                                 ? ", on all the blocks of total spin; build it from Jx, Jy and Jz"
                                 : ""));
  }
  return array;
}

void add_decay(Table& table, const formula::Array& op, const Entry& sites, Setup& setup) {
  Model& model = setup.model;
  Decay decay;
  const bool acts = read_rate(table.at("rate"), decay, setup);
  if (acts) {
    const auto is_qubit = [](const Site& site) { return site.levels == 2; };
    require_job_memory(sites, 16 * model.density_entries() * double(model.unknowns.size() + 1),
                       fmt::format("with decay, a state of {} levels", model.dimension),
                       std::ranges::count_if(setup.space, is_qubit) > 8 ? kSymmetryHint : "");
  }
  const Entry jump = table.at("operator");
  decay.jump = jump.scope().evaluator().timed_operator(op, syntax_of(jump)->position);
  for (const TimedOperator::Term& term : decay.jump.terms) {
    if (!term.factor) continue;
    for (const double time : telling_times({&term.factor, 1}, model.duration, kValiditySamples)) {
      term.factor(time);  // It throws where it has no value.
    }
  }
  // Without a decay that does nothing, a pure probe can stay a ket.
  if (acts && !decay.jump.terms.empty()) model.edit_equation().decay.push_back(std::move(decay));
}

bool mentions(const formula::Syntax& syntax, const std::string& name) {
  return (syntax.kind == formula::Syntax::Kind::kName && syntax.text == name) ||
         std::ranges::any_of(syntax.operands, [&](const auto& s) { return mentions(s, name); });
}

void read_decay(Table table, const Entry& sites, Setup& setup) {
  table.allow_only({"operator", "rate", "each"});
  const std::optional<Entry> each = table.find("each");
  const std::string counter = each ? each->text() : "";
  if (each && !mentions(*syntax_of(table.at("operator")), counter)) {
    each->refuse(fmt::format("names '{0}', which the operator does not use; write it as in Z[{0}]",
                             counter));
  }
  const std::vector<std::size_t> places =
      for_each_jump(table, [&](const formula::Array& op) { add_decay(table, op, sites, setup); });
  if (places.size() != 1) return;
  if (const Site& site = setup.space[places[0]];
      site.kind == Site::Kind::kSpin && site.levels > 2 && site.qubits == 0) {
    setup.warnings.push_back(fmt::format(
        "{}: {} runs over the one site spin({}), so the noise is collective; for {} qubits with "
        "their own noise, write them as 'N * qubit', with system.symmetry = 'permutation'",
        each->node().place.describe(), each->name(), double(site.levels - 1) / 2, site.levels - 1));
  }
}

SparseMatrix adjoint_times(const SparseMatrix& a, const SparseMatrix& b) {
  return SparseMatrix(a.adjoint()) * b;
}

}  // namespace

void require_trace_preserving(const Entry& entry, const Channel& channel, const Model& model,
                              bool is_gate, double uses) {
  const std::string_view fault = is_gate ? "is not unitary" : "does not preserve the trace";
  SparseMatrix excess = -identity_operator(model.dimension);
  for (const SparseJet& k : channel.operators) excess += adjoint_times(k.value, k.value);
  if (const double defect = largest_entry(excess); !(defect <= gate_tolerance(uses))) {
    entry.refuse(
        fmt::format("{}: {} is {:.3g} off the identity{}", fault,
                    is_gate ? "dag(U)*U" : "the sum of dag(K)*K", defect,
                    defect <= kUnitTolerance
                        ? fmt::format(", which adds up in {:g} turns; give more digits", uses)
                        : ""));
  }
  for (std::size_t u = 0; u < model.unknowns.size(); ++u) {
    SparseMatrix half(model.dimension, model.dimension);
    double scale = 1e-3 * derivative_scale(entry, u);
    for (const SparseJet& k : channel.operators) {
      half += adjoint_times(k.value, k.derivatives[u]);
      scale = std::max(scale, largest_entry(k.derivatives[u]));
    }
    if (largest_entry(half + SparseMatrix(half.adjoint())) <= 10 * kUnitTolerance * scale) continue;
    entry.refuse(fmt::format("{} when '{}' changes", fault, model.unknowns[u]));
  }
}

Channel read_kraus_operators(const Entry& entry, Index dimension) {
  const Index d = dimension;
  Channel channel;
  formula::Evaluator& evaluator = entry.scope().evaluator();
  for (const Entry& item : entry.list()) {
    const SparseJet stack = evaluator.constant_jet(constant_array(item, d));
    if (symmetry_of(evaluator.definitions().space)) (void)read_operator(item, d);
    // A lone entry stacks square operators if it can. Those of a list may lead to another space.
    const Index height = stack.value.rows();
    const Index rows = !entry.is_list() && height % d == 0 ? d : height;
    if (stack.value.cols() != d || rows < 2) {
      item.refuse(fmt::format(
          "is {} x {}, but a Kraus operator of this system has {} columns, and 2 rows or more",
          height, stack.value.cols(), d));
    }
    if (!channel.operators.empty() && rows != channel.operators[0].value.rows()) {
      item.refuse(fmt::format("has {} rows, but the first Kraus operator has {}", rows,
                              channel.operators[0].value.rows()));
    }
    for (Index top = 0; top < height; top += rows) {
      SparseJet& added =
          channel.operators.emplace_back(SparseJet{stack.value.middleRows(top, rows), {}});
      for (const SparseMatrix& derivative : stack.derivatives) {
        added.derivatives.emplace_back(derivative.middleRows(top, rows));
      }
    }
  }
  return channel;
}

formula::Array read_operator(const Entry& entry, Index dimension) {
  formula::Array array = as_operator(entry, value_of(entry), dimension);
  require_symmetric(entry, array);
  return array;
}

std::vector<std::size_t> for_each_jump(Table decay,
                                       const std::function<void(const formula::Array&)>& visit) {
  const Entry op = decay.at("operator");
  formula::Evaluator& evaluator = op.scope().evaluator();
  const Index levels = dimension_of(evaluator.definitions().space);
  const std::optional<Entry> each = decay.find("each");
  if (!each) {
    visit(read_operator(op, levels));
    return {};
  }
  return evaluator.on_each_site(*syntax_of(op), each->text(), [&](formula::Value value) {
    visit(as_operator(op, std::move(value), levels));
  });
}

double derivative_scale(const Entry& entry, std::size_t unknown) {
  formula::Evaluator& evaluator = entry.scope().evaluator();
  const formula::Value& truth = evaluator.value_of(evaluator.definitions().unknowns[unknown]);
  const double size = std::abs(std::get<formula::Number>(truth).value);
  return size > 0 ? 1 / size : 1;
}

void require_hermitian(const Entry& entry, const OperatorJet& jet, double scale,
                       std::string_view when) {
  if (const double defect = hermitian_defect(jet.value); !(defect <= kHermitianTolerance * scale)) {
    entry.refuse(fmt::format("is not Hermitian{}: an entry differs from its mirror image by {:.3g}",
                             when, defect));
  }
  for (std::size_t u = 0; u < jet.derivatives.size(); ++u) {
    const double size =
        std::max(jet.derivatives[u].largest_entry(), 1e-2 * scale * derivative_scale(entry, u));
    if (hermitian_defect(jet.derivatives[u]) <= kHermitianTolerance * size) continue;
    entry.refuse(fmt::format("is not Hermitian{} when '{}' changes", when,
                             entry.scope().evaluator().definitions().unknowns[u]));
  }
}

TimedOperator read_hermitian(const Entry& entry, const Model& model) {
  const formula::Array array = read_operator(entry, model.dimension);
  TimedOperator op = entry.scope().evaluator().timed_operator(array, syntax_of(entry)->position);
  // Each pulse is tried at its peak, and at more times where the operator is small.
  const Index affordable = 1'000'000 / (model.dimension * (std::ssize(op.terms) + 1));
  const int samples =
      array.is_timed() ? int(std::clamp<Index>(affordable, 16, kValiditySamples)) : 1;
  std::vector<TimeFunction> factors(op.terms.size());
  std::ranges::transform(op.terms, factors.begin(), &TimedOperator::Term::factor);
  for (const double time : telling_times(factors, model.duration, samples)) {
    const OperatorSample sample = sample_operator(op, model.dimension, model.unknowns.size(), time);
    require_hermitian(entry, sample.jet, sample.scale, array.is_timed() ? at_time(time) : "");
  }
  if (!array.is_timed() && !op.terms.empty())
    op.terms[0].matrix = hermitian_part(op.terms[0].matrix);
  return op;
}

void read_evolution(Table& system, Setup& setup) {
  const std::optional<Entry> hamiltonian = system.find("hamiltonian");
  const std::optional<Entry> decay = system.find("decay");
  if (const std::optional<Entry> kraus = system.find("kraus")) {
    if (setup.sequence) kraus->refuse("cannot go with time.sequence; make it an item of that");
    if (setup.model.settles) kraus->refuse("acts once, so it cannot go with time.duration = inf");
    if (setup.model.has_dynamics()) {
      kraus->refuse(
          "stands instead of dynamics: it cannot go with hamiltonian, decay, noise or [control]");
    }
    Channel channel = read_kraus_operators(*kraus, setup.model.dimension);
    require_trace_preserving(*kraus, channel, setup.model);
    return setup.model.add_channel(std::move(channel));
  }
  // The decay comes first, because it decides whether the state can fit into memory.
  for (const Entry& entry : decay ? decay->list() : std::vector<Entry>()) {
    if (!entry.is_table()) entry.refuse(R"(must be like { operator = "Sm", rate = 0.1 })");
    read_decay(entry.table(), system.at("sites"), setup);
  }
  if (const std::optional<Entry> noise = system.find("noise")) {
    read_noise(*noise, system.at("sites"), setup.model);
  }
  if (hamiltonian)
    setup.model.edit_equation().hamiltonian = read_hermitian(*hamiltonian, setup.model);
  if (setup.sequence)
    read_gates_and_drives(*setup.sequence, *setup.scope, setup.known_gates, setup.model);
}

}  // namespace qestim::detail
