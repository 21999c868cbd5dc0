#pragma once

#include "drivers/job/runner_plan.hpp"

namespace qestim::detail {

/// What the tasks of one point have given, on the master of the ranks that ran them.
struct PointResult {
  /// The finished tasks' entries of result.json.
  std::vector<Json> tasks;
  std::vector<std::string> warnings;
  std::vector<std::string> summary;
  std::int64_t first_seed = 0;
  bool failed = false;
  bool bad_input = false;
  bool stopped = false;
  std::string error;

  [[nodiscard]] std::string to_bytes() const;
  [[nodiscard]] static PointResult from_bytes(const std::string& bytes);
};

/// Hears of a point while it runs, on the master of its ranks. No call may throw.
class PointWatcher {
 public:
  virtual ~PointWatcher() = default;
  virtual void task_starts(std::size_t task, std::size_t task_count, const PointResult& so_far) = 0;
  virtual void progress(std::int64_t episode, double fraction_done, double best) = 0;
  virtual void warn(const std::string& message) = 0;
};

/// Runs a point's tasks, each from the design that the one before left, until one fails or stops.
/// The last task's files go to `folder`, the others' to its task-K; each saves its state in a
/// task-K of the state folder. Collective.
[[nodiscard]] PointResult run_point(const World& group, const JobPlan& plan, std::size_t point,
                                    const std::filesystem::path& folder,
                                    const TaskSurroundings& surroundings, PointWatcher& watcher);

}  // namespace qestim::detail
