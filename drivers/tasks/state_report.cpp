#include "drivers/tasks/state_report.hpp"

#include <fmt/format.h>

#include "core/numerics/progress.hpp"
#include "core/steady/steady_stage.hpp"
#include "core/steppers/workload.hpp"
#include "drivers/entries/scope.hpp"
#include "drivers/tasks/noise_report.hpp"

namespace qestim::detail {

void report_ground_states(const Setup& setup, Json& entry) {
  for (const GroundFigures& ground : setup.scope->evaluator().found().grounds) {
    entry["ground"].push_back({{"energy", ground.energy},
                               {"gap", ground.gap},
                               {"residual", ground.residual},
                               {"error", ground.error}});
  }
}

void report_steady_state(const Model& model, const SolverOptions& solver, const Design& design,
                         Json& entry, TaskOutput& output, const Stage* solved) {
  constexpr double kNotableError = 1e-7;
  if (!model.settles) return;
  const auto* stage = dynamic_cast<const SteadyStage*>(solved);
  const Model nominal = model.of_one_member();
  std::optional<SteadyStage> own;
  if (stage == nullptr || stage->figures().method.empty()) {
    const Progress closing(1, 1);
    const Shot shot{amplitudes(design.pulse), &design.probe, design.values};
    try {
      (void)own.emplace(nominal, solver).propagate({&shot, 1});
    } catch (const InvalidValues&) {
      return;  // The members of an ensemble need not include the job's own values.
    }
    stage = &*own;
  }
  const SteadyFigures figures = stage->figures();
  entry["steady"] = {
      {"method", figures.method}, {"residual", figures.residual}, {"error", figures.error}};
  if (figures.error > kNotableError) {
    output.warn(fmt::format(
        "the steady state or a derivative is uncertain by about {:.1g} of its size, as its slowest "
        "decay is far slower than its fastest motion; a rotating frame may help",
        figures.error));
  }
  if (model.baths().empty()) return;
  report_noise({stage->ladder().depths(stage->rung()), stage->ladder().tiers(stage->rung()),
                stage->depth_error()},
               entry, output);
}

void report_skipping(const Model& model, const SolverOptions& solver, const Design& design,
                     const std::function<double()>& error_of_state, Json& entry,
                     TaskOutput& output) {
  constexpr double kNotableError = 1e-10;
  if (!model.evolves() || model.density_entries() <= kMostForWholeMatrices ||
      !propagation_cost(model, solver, {amplitudes(design.pulse), &design.probe}, false).skips) {
    return;
  }
  const double error = error_of_state();
  entry["skipping"] = {{"negligible", solver.negligible}, {"error", error}};
  if (error <= kNotableError || solver.negligible <= SolverOptions().negligible) return;
  output.warn(fmt::format(
      "the entries that were skipped leave an error of up to {:.1g} in the state, and a Fisher "
      "information may feel that many times over; lower solver.negligible",
      error));
}

void report_skipping(const Model& model, const SolverOptions& solver, const Design& design,
                     Json& entry, TaskOutput& output) {
  const auto error = [&] {
    const Progress closing(1, 1);
    return make_propagator(model, solver)->final_state(design).noise;
  };
  report_skipping(model, solver, design, error, entry, output);
}

void warn_of_emission_rounding(const StateJet& state, TaskOutput& output) {
  if (state.noise <= 1e-5) return;
  output.warn(fmt::format(
      "emission_qfim is a small difference of large numbers here, and {}; at long times it grows "
      "at "
      "the rate that time.duration = inf gives",
      state.noise >= 0.5 ? std::string("an entry cannot be told from zero")
                         : fmt::format("may be off by {:.1g} of its size", state.noise)));
}

}  // namespace qestim::detail
