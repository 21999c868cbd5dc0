#include "drivers/tasks/step_report.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "core/design/design_problem.hpp"
#include "core/model/movable.hpp"

namespace qestim::detail {
namespace {

/// A bias of this share of the posterior's width is worth a warning.
constexpr double kNotableBias = 0.1;

}  // namespace

void report_step_error(const Model& model, const SolverOptions& solver, std::string_view what,
                       const StepChange& change_with, Json& entry, TaskOutput& output) {
  const auto give_up = [&](const std::exception& error) {
    output.warn(fmt::format("the step error is not known, as with other steps {}", error.what()));
  };
  double error = 0;
  try {
    error = estimate_step_error(model, solver, change_with);
  } catch (const InputError& fault) {
    return give_up(fault);
  } catch (const RunError& fault) {
    return give_up(fault);
  }
  entry["step_error"] = error;
  const bool is_adaptive = solver.method == SolverOptions::Method::kOde;
  const std::string steps = is_adaptive ? "adaptive steps" : fmt::format("{} steps", model.steps);
  output.summarise(fmt::format("step error: about {:.2g} of {}, with {}", error, what, steps));
  // An error in the probabilities biases an estimate, while its noise falls with the rounds.
  const double rounds = entry.value("rounds", 1.0);
  if (error <= kLargeStepError && error * std::sqrt(rounds) <= kNotableBias) return;
  output.warn(fmt::format(
      "the step error is about {:.2g} of {}{}: {} do not follow the terms in t closely; {}", error,
      what, error <= kLargeStepError ? ", which matters with so many outcomes" : "", steps,
      is_adaptive ? "lower solver.tolerance" : "raise time.steps, or use solver.method = \"ode\""));
}

void report_design_step_error(const Model& model, const SolverOptions& solver,
                              const ObjectiveOptions& objective, const Design& design, double loss,
                              Json& entry, TaskOutput& output) {
  std::optional<MovedModel> moved;
  if (model.movable && model.movable->equation) moved.emplace(model).move_to(design.values);
  const Model& at_values = moved ? moved->model() : model;
  if (!at_values.depends_on_time()) return;
  const auto change_with = [&](Index steps, const SolverOptions& other_solver) {
    const double other_loss =
        design_loss(model.with_grid(model.segments, steps), other_solver, objective, design);
    return relative_change(Matrix::Constant(1, 1, loss), Matrix::Constant(1, 1, other_loss));
  };
  report_step_error(at_values, solver, "the objective", change_with, entry, output);
}

}  // namespace qestim::detail
