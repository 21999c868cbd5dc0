#include "drivers/tasks/noise_report.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "core/dynamics/step_error.hpp"
#include "core/model/movable.hpp"
#include "core/model/sequence.hpp"
#include "core/noise/filter_function.hpp"
#include "core/numerics/progress.hpp"

namespace qestim::detail {
namespace {

constexpr Index kMostListedItems = 4096;

void write_sequence(const Sequence& sequence, Json& entry, TaskOutput& output) {
  const double items = sequence.order().block_sizes.back();
  entry["sequence"] = {{"duration", sequence.duration()}, {"items", std::int64_t(items)}};
  RealMatrix rows(Index(std::min<double>(items, kMostListedItems)), 5);
  if (rows.rows() == 0) return;
  Index row = 0;
  sequence.play([&](const SequenceItem& item, TimeSpan span) {
    const bool is_wait = item.kind == SequenceItem::Kind::kWait;
    const bool is_gate = !is_wait && sequence.gates()[item.which]->operators.size() == 1;
    const auto number = static_cast<double>(item.which + 1);
    rows.row(row) << span.start, is_wait ? sequence.waits()[item.which] : 0,
        static_cast<double>(item.drive + 1), is_gate ? number : 0, is_wait || is_gate ? 0 : number;
    return ++row < rows.rows();
  });
  output.write_csv("sequence.csv", rows, {"t", "wait", "drive", "gate", "channel"});
}

void write_filter(const FilterFunctions& found, const Model& model, TaskOutput& output) {
  RealMatrix rows(found.frequencies.size(), 1 + 2 * found.filters.cols() + found.signals.cols());
  rows << found.frequencies, found.filters, found.spectra, found.signals;
  std::vector<std::string> header{"w"};
  for (const char* const kind : {"filter", "spectrum"}) {
    for (Index k = 0; k < found.filters.cols(); ++k)
      header.push_back(fmt::format("{}_{}", kind, k));
  }
  for (const std::string& name : model.unknowns) header.push_back("signal_" + name);
  output.write_csv("filter.csv", rows, header);
}

}  // namespace

void report_noise(const NoiseErrors& errors, Json& entry, TaskOutput& output) {
  Json& own = entry["noise"] = Json::object();
  const auto warn_of = [&](double error, std::string_view what, std::string_view advice) {
    if (error <= kLargeStepError) return;
    output.warn(
        fmt::format("{} about {:.2g} of the state or its derivatives; {}", what, error, advice));
  };
  if (!errors.depths.empty()) {
    own["depths"] = errors.depths;
    own["tiers"] = std::int64_t(errors.tiers);
    own["hierarchy_error"] = errors.hierarchy;
    output.summarise(fmt::format("noise: a hierarchy of depth {}, with an error below {:.2g}",
                                 fmt::join(errors.depths, ", "), errors.hierarchy));
    warn_of(errors.hierarchy, "the depth of the noise's hierarchy leaves an error of",
            "lower solver.tolerance, unless the signal has all but decayed");
  }
  if (errors.frequencies == 0) return;
  own["frequencies"] = errors.frequencies;
  own["quadrature_error"] = errors.quadrature;
  own["cumulant_error"] = errors.cumulant;
  output.summarise(fmt::format(
      "noise: the second cumulant leaves out about {:.2g}, and its {} frequencies {:.2g}",
      errors.cumulant, errors.frequencies, errors.quadrature));
  warn_of(errors.quadrature, "the sum over the spectrum's frequencies has an error of",
          "narrow the band, and write its white part as a decay");
  warn_of(errors.cumulant, "the second cumulant of the spectrum leaves out",
          "the noise is too strong for it where drives, decay or channels do not commute with it. "
          "Noise with a deviation and a correlation_time is exact, and several such fields can "
          "stand for a spectrum");
}

void report_sequence_and_noise(const Model& model, const SolverOptions& solver,
                               const Design& design, Json& entry, TaskOutput& output,
                               const Stage* solved) {
  if (model.sequence) {
    std::optional<MovedModel> moved;
    if (model.movable && model.movable->equation) moved.emplace(model).move_to(design.values);
    write_sequence(*(moved ? moved->model() : model).sequence, entry, output);
  }
  if (!model.has_noise() || !model.evolves()) return;
  const Progress closing(1, 1);
  const Pulse played = as_played(model, design.pulse, model.duration_at(design.values));
  const Shot shot{amplitudes(played), &design.probe, design.values};
  try {
    report_noise(noise_errors(model, solver, shot, solved), entry, output);
  } catch (const RunError& error) {
    output.warn(fmt::format("the error of system.noise is not known, as {}", error.what()));
  }
  try {
    if (const auto found = filter_functions(model, solver, shot))
      write_filter(*found, model, output);
  } catch (const RunError& error) {
    output.warn(fmt::format("filter.csv is not written, as {}", error.what()));
  }
}

}  // namespace qestim::detail
