#pragma once

#include "core/dynamics/step_error.hpp"
#include "core/objectives/objective.hpp"
#include "drivers/tasks/task.hpp"

// Each function adds `step_error`, a relative error, to a task's entry, with
// a line of the summary, and a warning if it is large. For the master.

namespace qestim::detail {

/// `what` names the result, as in "the objective".
void report_step_error(const Model& model, const SolverOptions& solver, std::string_view what,
                       const StepChange& change_with, Json& entry, TaskOutput& output);

/// Of `loss`, which is that of `design`. Without terms in t it does nothing.
void report_design_step_error(const Model& model, const SolverOptions& solver,
                              const ObjectiveOptions& objective, const Design& design, double loss,
                              Json& entry, TaskOutput& output);

}  // namespace qestim::detail
