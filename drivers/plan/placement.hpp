#pragma once

#include "drivers/tasks/task.hpp"

namespace qestim::detail {

/// The ranks that a job is planned for.
struct Cluster {
  int ranks = 1;
  int ranks_per_node = 1;
  /// What each may have, in bytes.
  double memory = 0;
};

/// Where the states of a point are held. Its ranks form groups of neighbours, of nearly equal size,
/// and the first rank of each, its leader, runs the tasks.
struct Placement {
  bool petsc = false;
  int ranks = 1;
  int groups = 1;

  /// Of the smallest group.
  [[nodiscard]] int ranks_per_state() const { return ranks / groups; }
  [[nodiscard]] int group_of(int rank) const {
    return static_cast<int>(std::int64_t{rank} * groups / ranks);
  }
  /// As many groups of that size as `count` ranks make.
  [[nodiscard]] Placement on(int count) const {
    return {petsc, count, std::max(1, count / ranks_per_state())};
  }
  [[nodiscard]] const char* backend() const { return petsc ? "petsc" : "local"; }
};

struct PlannedTask {
  std::string kind;
  std::int64_t seed = 0;
  std::unique_ptr<Task> task;
  /// The axis of the sweep along which it starts from the design of the point before, if any.
  std::string follow;
  /// As of the last `cost_of`.
  WorkEstimate cost;
};

/// The job at one point of its sweep, ready to run. It must stay in place: tasks refer to `setup`.
struct PlannedPoint {
  Setup setup;
  std::vector<PlannedTask> tasks;
};

struct PlacedCost {
  Placement placement;
  double seconds = 0;
  /// What a resumed point has to spend again.
  double start_seconds = 0;
  /// On each rank, for the task that needs the most.
  double bytes = 0;
  std::size_t largest_task = 0;
  /// What the master of a sweep keeps of the point until the end.
  double record_bytes = 0;
};

/// Tells a point's tasks of the placement.
void place(PlannedPoint& point, const Placement& placement);

[[nodiscard]] PlacedCost cost_of(PlannedPoint& point, const Placement& placement,
                                 const Cluster& cluster);

/// The back end and the groups that run a point soonest on `ranks`, as far as the job leaves them
/// open. If none fits into the memory, those that come nearest.
[[nodiscard]] PlacedCost best_placement(PlannedPoint& point, int ranks, const Cluster& cluster,
                                        bool has_petsc_options);

/// The best for rising numbers of ranks, from the fewest that can hold the point to the most that
/// it gains by. If none can hold it, that for all ranks.
[[nodiscard]] std::vector<PlacedCost> useful_placements(PlannedPoint& point, const Cluster& cluster,
                                                        bool has_petsc_options);

/// Refuses a state that 32-bit indices cannot count.
void require_countable(const Setup& setup);

}  // namespace qestim::detail
