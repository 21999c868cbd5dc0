#pragma once

#include "drivers/job/job_file.hpp"
#include "drivers/job/runner.hpp"
#include "drivers/tasks/task.hpp"

namespace qestim::detail {

/// Where states are held: each whole, on one rank.
constexpr const char* kBackend = "local";

struct PlannedTask {
  std::string kind;
  std::int64_t seed = 0;
  std::unique_ptr<Task> task;
  TaskCost cost;
};

/// The job at one point of its sweep, ready to run. It must stay in place: tasks refer to `setup`.
struct PlannedPoint {
  Setup setup;
  std::vector<PlannedTask> tasks;
};

/// The points that run side by side. Rank r works on point `first + r % count`, so a sweep takes
/// one rank a point until fewer points than ranks are left, and then shares the ranks out.
struct SweepRound {
  std::size_t first;
  std::size_t count;
};

/// A job of which every task, at every point, is valid and fits into memory.
class JobPlan {
 public:
  /// Throws InputError on every rank. Collective.
  JobPlan(const World& world, const JobRequest& request);

  [[nodiscard]] const JobFile& file() const { return *file_; }
  [[nodiscard]] bool is_sweep() const { return !file_->sweep_names().empty(); }
  [[nodiscard]] SweepRound round_of(std::size_t point) const;
  /// Such as "gamma = 0.1, T = 5".
  [[nodiscard]] std::string label(std::size_t point) const;

  /// A plain job is read once. The points of a sweep are built afresh, one in memory at a time.
  [[nodiscard]] std::shared_ptr<const PlannedPoint> point(std::size_t index) const;

  /// What `qestim check` prints, on the master.
  [[nodiscard]] std::vector<std::string> describe() const;

 private:
  [[nodiscard]] TaskCost validate_share();
  void require_memory(const Table& table, const TaskCost& cost) const;

  World world_;
  double memory_bytes_;
  std::unique_ptr<JobFile> file_;
  std::shared_ptr<const PlannedPoint> only_point_;
  /// The most memory that a rank needs, and the time of the whole job; on the master.
  TaskCost total_;
};

}  // namespace qestim::detail
