#pragma once

#include "core/design/objective.hpp"
#include "core/dynamics/family.hpp"
#include "drivers/tasks/task.hpp"

// Terms in t are followed in steps. What that costs in accuracy is measured by computing a result
// again on other steps. Each function adds `step_error`, a relative error, to a task's entry, with
// a line of the summary, and a warning if it is large. Without terms in t it does nothing.
// For the master.

namespace qestim::detail {

/// The relative change of a result when it is computed with these steps and this solver.
using StepChange = std::function<double(Index steps, const SolverOptions& solver)>;

/// `what` names the result, as in "the objective".
void report_step_error(const Model& model, const SolverOptions& solver, std::string_view what,
                       const StepChange& change_with, Json& entry, TaskOutput& output);

/// Of `loss`, which is that of `design`.
void report_design_step_error(const Model& model, const SolverOptions& solver,
                              const ObjectiveOptions& objective, const Design& design, double loss,
                              Json& entry, TaskOutput& output);

/// Of the states at a few points of the prior's grid. It matters the more, the more `rounds` of
/// outcomes the entry has.
void report_grid_step_error(const Setup& setup, const DesignState& state, Derivatives derivatives,
                            Json& entry, TaskOutput& output);

/// How far two numbers or Fisher matrices differ, each entry as a share of the root of its two
/// diagonal entries, so that units do not matter. It is 1 where only one of them is infinite.
[[nodiscard]] double relative_change(const Matrix& one, const Matrix& other);

/// The same for the states of two lists, and for their derivatives, each as a share of its largest
/// size in the lists. The phase of a ket does not count.
[[nodiscard]] double relative_state_change(std::span<const StateJet> some,
                                           std::span<const StateJet> others);

}  // namespace qestim::detail
