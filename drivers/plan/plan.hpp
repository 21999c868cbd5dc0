#pragma once

#include "drivers/job/job_file.hpp"
#include "drivers/plan/request.hpp"
#include "drivers/tasks/task.hpp"
#include "parallel/state_group.hpp"

namespace qestim::detail {

/// Where states are held. Neighbouring ranks form groups of nearly equal size, and the first rank
/// of each, its leader, runs the tasks.
struct Placement {
  bool petsc = false;
  int ranks = 1;
  int groups = 1;

  /// Of the smallest group.
  [[nodiscard]] int ranks_per_state() const { return ranks / groups; }
  [[nodiscard]] int group_of(int rank) const {
    return static_cast<int>(std::int64_t{rank} * groups / ranks);
  }
  [[nodiscard]] const char* backend() const { return petsc ? "petsc" : "local"; }
};

struct PlannedTask {
  std::string kind;
  std::int64_t seed = 0;
  std::unique_ptr<Task> task;
  WorkEstimate cost;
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
  JobPlan(const World& everyone, const JobRequest& request);

  [[nodiscard]] const Placement& placement() const { return placement_; }
  /// The ranks that share this rank's states.
  [[nodiscard]] const World& group() const { return group_; }
  /// On a group's leader: all leaders, who are the ranks that tasks and sweeps see.
  [[nodiscard]] const World& leaders() const { return world_; }
  /// What the job asks of PETSc.
  [[nodiscard]] const PetscSettings& petsc_settings() const { return petsc_settings_; }
  /// Hands every point's states to `backend`, which has found these options.
  void attach(const std::shared_ptr<Backend>& backend, PetscOptionsInForce options);
  [[nodiscard]] const PetscOptionsInForce& petsc_options() const { return petsc_options_; }

  [[nodiscard]] const JobFile& file() const { return *file_; }
  [[nodiscard]] bool is_sweep() const { return !file_->sweep_names().empty(); }
  [[nodiscard]] SweepRound round_of(std::size_t point) const;
  /// Such as "gamma = 0.1, T = 5".
  [[nodiscard]] std::string label(std::size_t point) const;

  /// A plain job is read once. The points of a sweep are built afresh, one in memory at a time.
  [[nodiscard]] std::shared_ptr<const PlannedPoint> point(std::size_t index) const;
  /// The point with other levels for its `boson(auto)`, unless `space` is empty.
  [[nodiscard]] std::shared_ptr<const PlannedPoint> point_in(const Space& space,
                                                             std::size_t index) const;

  /// What `qestim check` prints, on the master.
  [[nodiscard]] std::vector<std::string> describe() const;

 private:
  void settle_placement(const JobRequest& request);
  [[nodiscard]] WorkEstimate validate_share();
  [[nodiscard]] std::shared_ptr<PlannedPoint> read_point(std::size_t index,
                                                         const Space& space = {}) const;
  /// Places a point, and refuses it if it does not fit.
  void estimate(PlannedPoint& point, std::size_t index) const;
  /// Adds the point of a sweep to the message of an InputError.
  void at_point(std::size_t index, const std::function<void()>& work) const;
  void require_memory(const Table& table, double bytes) const;

  World everyone_;
  Placement placement_;
  PetscSettings petsc_settings_;
  PetscOptionsInForce petsc_options_;
  std::shared_ptr<Backend> backend_;
  World group_;
  World world_;
  double memory_bytes_;
  std::unique_ptr<JobFile> file_;
  std::shared_ptr<PlannedPoint> only_point_;
  /// The most memory that a rank needs, and the time of the whole job; on the master.
  WorkEstimate total_;
};

}  // namespace qestim::detail
