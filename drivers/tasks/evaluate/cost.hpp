#pragma once

#include "drivers/tasks/evaluate/request.hpp"
#include "drivers/tasks/task.hpp"

namespace qestim::detail {

/// Roughly the multiply-adds that the quantities of one state take.
[[nodiscard]] double work_per_state(const EvaluateRequest& request, const Setup& setup);

/// The memory and the time of evaluating the job's system.
void add_evaluation_cost(const EvaluateRequest& request, const Setup& setup, WorkEstimate& cost);

}  // namespace qestim::detail
