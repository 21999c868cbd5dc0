#include "drivers/tasks/step_error.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "core/bounds/eigenframe.hpp"
#include "core/design/coarse_model.hpp"
#include "core/design/design_problem.hpp"
#include "core/dynamics/magnus.hpp"
#include "drivers/job/prior.hpp"
#include "drivers/tasks/bayes_common.hpp"

namespace qestim::detail {
namespace {

constexpr double kLargeStepError = 1e-3;
/// A bias of this share of the posterior's width is worth a warning.
constexpr double kNotableBias = 0.1;

bool has_adaptive_steps(const SolverOptions& solver) {
  return solver.method == SolverOptions::Method::kOde;
}

/// By Richardson's rule: if halving the steps divides the error by g, it changes the result by
/// (1 - 1/g) times the error of the longer steps.
double estimate_step_error(const Model& model, SolverOptions solver,
                           const StepChange& change_with) {
  if (has_adaptive_steps(solver)) {
    constexpr double kGain = 16;
    solver.tolerance = (solver.tolerance > 0 ? solver.tolerance : kDefaultOdeTolerance) / kGain;
    const Index least_steps = std::lround(model.duration / longest_ode_step(model));
    const Index per_segment = (least_steps + model.segments - 1) / model.segments;
    return change_with(2 * per_segment * model.segments, solver) * kGain / (kGain - 1);
  }
  constexpr double kGain = 4;
  // Longer steps take a quarter of the work of shorter ones, but follow the rule only if they are
  // still short. Few of them may also agree by chance.
  constexpr Index kLeastToHalve = 200;
  if (model.steps >= kLeastToHalve && model.steps % (2 * model.segments) == 0) {
    const double error = change_with(model.steps / 2, solver) / (kGain - 1);
    if (error < kLargeStepError / kGain) return error;
  }
  return change_with(2 * model.steps, solver) * kGain / (kGain - 1);
}

void state_step_error(const Model& model, const SolverOptions& solver, std::string_view what,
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
  const bool is_adaptive = has_adaptive_steps(solver);
  const std::string steps = is_adaptive ? "adaptive steps" : fmt::format("{} steps", model.steps);
  output.summarise(fmt::format("step error: about {:.2g} of {}, with {}", error, what, steps));
  // An error in the probabilities biases an estimate, while its noise falls with the rounds.
  const double rounds = entry.value("rounds", 1.0);
  if (error <= kLargeStepError && error * std::sqrt(rounds) <= kNotableBias) return;
  output.warn(fmt::format(
      "the step error is about {:.2g} of {}{}: {} do not follow the terms in t closely; {}", error,
      what, error <= kLargeStepError ? ", which matters with so many outcomes" : "", steps,
      is_adaptive ? "lower solver.tolerance, or raise time.steps"
                  : "raise time.steps, or use solver.method = \"ode\""));
}

/// Takes from each derivative of a ket the part that only turns its phase.
StateJet in_phase_with(StateJet ket, const Matrix& reference) {
  const Complex turn = std::polar(1.0, std::arg(ket.rho.col(0).dot(reference.col(0))));
  ket.rho *= turn;
  for (Matrix& derivative : ket.drho) {
    derivative *= turn;
    derivative -= ket.rho.col(0).dot(derivative.col(0)) * ket.rho;
  }
  return ket;
}

/// The grid's ends, where a model tends to be fastest, and a point inside.
RealMatrix step_trial_points(const Grid& grid) {
  const std::vector<Index> ends = grid_ends(grid);
  RealMatrix points(grid.unknowns(), std::ssize(ends) + 1);
  for (Index k = 0; k < std::ssize(ends); ++k) points.col(k) = grid.point(ends[k]);
  points.rightCols(1) = grid.ordinary_point();
  return points;
}

}  // namespace

double relative_change(const Matrix& one, const Matrix& other) {
  const RealVector sizes = one.diagonal().cwiseAbs().cwiseMax(other.diagonal().cwiseAbs());
  double change = 0;
  for (Index a = 0; a < one.rows(); ++a) {
    for (Index b = 0; b < one.cols(); ++b) {
      if (one(a, b) == other(a, b)) continue;
      const double share =
          std::abs(one(a, b) - other(a, b)) / (std::sqrt(sizes[a]) * std::sqrt(sizes[b]));
      change = std::max(change, std::isfinite(share) ? share : 1);
    }
  }
  return change;
}

double relative_state_change(std::span<const StateJet> some, std::span<const StateJet> others) {
  const std::size_t orders = 1 + some.front().drho.size();
  std::vector<double> gaps(orders);
  std::vector<double> sizes(orders);
  for (std::size_t k = 0; k < some.size(); ++k) {
    const bool are_kets = some[k].is_ket() && others[k].is_ket();
    const StateJet one = are_kets ? in_phase_with(some[k], some[k].rho) : as_density(some[k]);
    const StateJet other = are_kets ? in_phase_with(others[k], one.rho) : as_density(others[k]);
    for (std::size_t order = 0; order < orders; ++order) {
      const Matrix& a = order == 0 ? one.rho : one.drho[order - 1];
      const Matrix& b = order == 0 ? other.rho : other.drho[order - 1];
      gaps[order] = std::max(gaps[order], (a - b).stableNorm());
      sizes[order] = std::max({sizes[order], a.stableNorm(), b.stableNorm()});
    }
  }
  double change = 0;
  for (std::size_t order = 0; order < orders; ++order) {
    if (gaps[order] > 0) change = std::max(change, gaps[order] / sizes[order]);
  }
  return change;
}

void report_step_error(const Model& model, const SolverOptions& solver, std::string_view what,
                       const StepChange& change_with, Json& entry, TaskOutput& output) {
  if (model.depends_on_time()) state_step_error(model, solver, what, change_with, entry, output);
}

void report_design_step_error(const Model& model, const SolverOptions& solver,
                              const ObjectiveOptions& objective, const Design& design, double loss,
                              Json& entry, TaskOutput& output) {
  const auto change_with = [&](Index steps, const SolverOptions& other_solver) {
    const Model other = with_grid(model, model.segments, steps);
    const StateJet state = propagate_design(*make_propagator(other, other_solver), design);
    const double other_loss = make_objective(objective)->loss(state, design.povm, nullptr);
    return relative_change(Matrix::Constant(1, 1, loss), Matrix::Constant(1, 1, other_loss));
  };
  report_step_error(model, solver, "the objective", change_with, entry, output);
}

void report_grid_step_error(const Setup& setup, const DesignState& state, Derivatives derivatives,
                            Json& entry, TaskOutput& output) {
  if (setup.model.kind != Model::Kind::kLindblad) return;
  if (!setup.model.depends_on_time() &&
      std::ranges::none_of(models_at_grid_ends(setup), &Model::depends_on_time)) {
    return;
  }
  const RealMatrix points = step_trial_points(setup.prior->grid());
  const auto states_with = [&](Index steps, const SolverOptions& solver) {
    Setup other = setup;
    other.model.steps = steps;
    other.solver = solver;
    std::vector<StateJet> states;
    make_state_family(other, state, derivatives)->evaluate(points, states);
    return states;
  };
  std::vector<StateJet> states;
  const auto change_with = [&](Index steps, const SolverOptions& solver) {
    if (states.empty()) states = states_with(setup.model.steps, setup.solver);
    return relative_state_change(states, states_with(steps, solver));
  };
  state_step_error(setup.model, setup.solver, "the states", change_with, entry, output);
}

}  // namespace qestim::detail
