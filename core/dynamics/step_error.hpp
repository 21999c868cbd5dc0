#pragma once

#include <functional>
#include <span>

#include "core/dynamics/propagation_time.hpp"

// Terms in t are followed in steps. What that costs in accuracy is measured by computing a result
// again on other steps.

namespace qestim::detail {

/// A relative error above this is worth a warning.
inline constexpr double kLargeStepError = 1e-3;

/// The relative change of a result when it is computed with these steps and this solver.
using StepChange = std::function<double(Index steps, const SolverOptions& solver)>;

/// The relative error of a result: its change under the ODE solver, which no feature escapes, and
/// under a tighter tolerance if the result is that solver's own.
[[nodiscard]] double estimate_step_error(const Model& model, const SolverOptions& solver,
                                         const StepChange& change_with);

/// How far two numbers or Fisher matrices differ, each entry as a share of the root of its two
/// diagonal entries, so that units do not matter. It is 1 where only one of them is infinite.
[[nodiscard]] double relative_change(const Matrix& one, const Matrix& other);

/// The same for the states of two lists, and for their derivatives, each as a share of its largest
/// size in the lists. The phase of a ket does not count.
[[nodiscard]] double relative_state_change(std::span<const StateJet> some,
                                           std::span<const StateJet> others);

/// What `estimate_step_error` spends on its other propagation, for a model with terms in t.
[[nodiscard]] PropagationTime step_check_time(const Model& model, SolverOptions options,
                                              const Shot& shot);

}  // namespace qestim::detail
