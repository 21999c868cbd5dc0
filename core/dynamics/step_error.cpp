#include "core/dynamics/step_error.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "core/model/inspection.hpp"
#include "core/model/time_features.hpp"
#include "core/operators/kets.hpp"

namespace qestim::detail {
namespace {

/// The ODE solver's check is at least about so many times as accurate.
constexpr double kStepCheckGain = 16;
/// That of a time grid gives two digits of any error that matters.
constexpr double kReferenceTolerance = 1e-9;

StateJet in_phase_with(const StateJet& ket, const Matrix& reference) {
  return without_own_phase(ket, std::polar(1.0, std::arg(ket.rho.col(0).dot(reference.col(0)))));
}

/// With so many features to each step, the check would take long to say that nothing is right.
bool is_check_hopeless(const Model& model) {
  constexpr double kHopeless = 30;
  constexpr double kQuickStretches = 1e5;
  const double stretches = calm_stretch_count(model.time_functions(), model.duration);
  return stretches > std::max(kQuickStretches, kHopeless * static_cast<double>(model.steps));
}

double change_on_other_steps(const Model& model, SolverOptions solver,
                             const StepChange& change_with) {
  // Other numbers than the job's, for whatever else is summed over time.steps.
  const Index steps = 2 * model.steps + model.segments;
  if (solver.method == SolverOptions::Method::kOde) {
    solver.is_check = true;
    solver.tolerance =
        (solver.tolerance > 0 ? solver.tolerance : kDefaultOdeTolerance) / kStepCheckGain;
    return change_with(steps, solver) * kStepCheckGain / (kStepCheckGain - 1);
  }
  if (is_check_hopeless(model)) return 1;
  solver.method = SolverOptions::Method::kOde;
  solver.tolerance = kReferenceTolerance;
  return change_with(steps, solver);
}

}  // namespace

double estimate_step_error(const Model& model, const SolverOptions& solver,
                           const StepChange& change_with) {
  // The rounding of the phases is the same on any steps, and so does not show in their change.
  const ModelPace pace = pace_of(model, std::vector<double>(model.control_count()));
  double phase = std::min(1e10, (pace.drive + pace.motion) * model.duration);
  // So is that of the times between which a short pulse lies.
  for (const TimeFunction& function : model.time_functions()) {
    const std::vector<Edge> edges = function->edges(model.duration);
    for (std::size_t k = 1; k < edges.size(); ++k) {
      phase = std::max(phase, 2 * edges[k].after / (edges[k].after - edges[k - 1].after));
    }
  }
  return std::max(change_on_other_steps(model, solver, change_with),
                  std::numeric_limits<double>::epsilon() * (16 + phase));
}

PropagationTime step_check_time(const Model& model, SolverOptions options, const Shot& shot) {
  const bool is_adaptive = options.method == SolverOptions::Method::kOde;
  if (!is_adaptive && is_check_hopeless(model)) return {};
  const double tolerance = options.tolerance > 0 ? options.tolerance : kDefaultOdeTolerance;
  options.tolerance = is_adaptive ? tolerance / kStepCheckGain : kReferenceTolerance;
  options.method = SolverOptions::Method::kOde;
  return propagation_time(model, options, shot);
}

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
    const StateJet one =
        are_kets ? in_phase_with(some[k], some[k].rho) : density_like(some[k], others[k]);
    const StateJet other =
        are_kets ? in_phase_with(others[k], one.rho) : density_like(others[k], one);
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

}  // namespace qestim::detail
