#pragma once

#include "drivers/plan/plan.hpp"

namespace qestim::detail {

/// The back end and the groups that run a job soonest within the memory, as far as the job leaves
/// them open. `samples` are points that stand for all `points` of its sweep.
[[nodiscard]] Placement choose_placement(std::span<PlannedPoint* const> samples, std::size_t points,
                                         const World& everyone, bool has_petsc_options);

/// How many times faster than one rank a group of `ranks` propagates a state.
[[nodiscard]] double group_speed(const Setup& setup, int ranks);

/// Tells a point's cost estimates of the placement.
void place(PlannedPoint& point, const Placement& placement);

/// The memory that a task takes on each rank, on average over those of a group on one machine.
[[nodiscard]] double mean_bytes(PlannedPoint& point, const Task& task, int leaders,
                                const World& everyone);

/// Refuses a state that 32-bit indices cannot count.
void require_countable(const Setup& setup);

}  // namespace qestim::detail
