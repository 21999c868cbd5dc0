#pragma once

#include "drivers/plan/plan.hpp"
#include "drivers/run/checkpoints.hpp"

namespace qestim::detail {

inline constexpr std::string_view kCauseOnAnotherRank = "another rank was asked to stop";

/// Hears of a point while it runs, on the master of its ranks. No call may throw.
class PointWatcher {
 public:
  virtual ~PointWatcher() = default;
  virtual void task_starts(std::size_t task, std::size_t task_count, const Findings& so_far) = 0;
  /// The last of the tasks `so_far` is the one that is running.
  virtual void checkpoint_written(const Findings& so_far) = 0;
  virtual void progress(std::int64_t episode, double fraction_done, double best) = 0;
  virtual void warn(const std::string& message) = 0;
};

/// What the master tells the ranks that it deals a point to.
struct PointOrder {
  std::size_t point = 0;
  /// Its number in the state folder.
  std::size_t slot = 0;
  Placement placement = {};
  /// The `designs` of the point that it follows.
  std::vector<std::string> followed = {};

  void keep(const Archive& archive);
};

/// Whether a task of this kind is one search, which its last checkpoint lets go on.
[[nodiscard]] bool can_add_episodes(const PlannedTask& task);

/// What the user is told of a stop with this cause, which is empty if it came from another rank.
[[nodiscard]] std::string stop_message(std::string_view cause);

/// Runs a point's tasks, each from the design that the one before left, until one fails or stops.
/// The last task's files go to the point's folder, the others' to its task-K; each saves its state
/// in a task-K of the state folder, and a resumed run takes it up from there. Collective.
[[nodiscard]] PointResult run_point(const World& group, const JobPlan& plan,
                                    const PointOrder& order,
                                    const std::shared_ptr<Backend>& backend, const RunContext& run,
                                    PointWatcher& watcher);

}  // namespace qestim::detail
