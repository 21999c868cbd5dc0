#pragma once

#include "drivers/job/job_file.hpp"
#include "drivers/plan/placement.hpp"
#include "drivers/plan/request.hpp"
#include "parallel/state_group.hpp"
#include "parallel/sweep/dealer.hpp"

namespace qestim::detail {

/// A job of which every task, at every point, is valid and fits into memory. A plain job is a
/// sweep of one point that takes all the ranks.
class JobPlan {
 public:
  /// Throws InputError on every rank. Collective.
  JobPlan(const World& everyone, const JobRequest& request);

  [[nodiscard]] const Cluster& cluster() const { return cluster_; }
  /// That of the point whose states are split the most.
  [[nodiscard]] const Placement& widest_placement() const { return widest_; }
  /// What the job asks of PETSc.
  [[nodiscard]] const PetscSettings& petsc_settings() const { return petsc_settings_; }
  /// What PETSc has found as it started.
  [[nodiscard]] const PetscOptionsInForce& petsc_options() const { return petsc_options_; }
  void note(PetscOptionsInForce options) { petsc_options_ = std::move(options); }

  [[nodiscard]] const JobFile& file() const { return *file_; }
  [[nodiscard]] bool is_sweep() const { return is_sweep_; }
  /// Such as "gamma = 0.1, T = 5".
  [[nodiscard]] std::string label(std::size_t point) const;
  /// The name of the axis that the searches follow, if any.
  [[nodiscard]] const std::string& followed_name() const { return followed_name_; }
  /// The point whose designs this one starts from.
  [[nodiscard]] std::optional<std::size_t> point_before(std::size_t point) const;

  /// A plain job is read once. The points of a sweep are built afresh, one in memory at a time.
  [[nodiscard]] std::shared_ptr<PlannedPoint> point(std::size_t index) const;
  /// The same, but never provisional. `backend` finds its large ground states, unless it is null.
  [[nodiscard]] std::shared_ptr<PlannedPoint> point_to_run(
      std::size_t index, std::shared_ptr<GroundBackend> backend) const;
  /// The point with other levels for its `boson(auto)`. Refuses it if it does not fit.
  [[nodiscard]] std::shared_ptr<PlannedPoint> point_in(const Space& space, std::size_t index,
                                                       const Placement& placement) const;
  /// The point with the tasks of another reading of it, as with other values. The tasks before
  /// `first` have run, and are left empty.
  [[nodiscard]] std::shared_ptr<PlannedPoint> plan_tasks(Setup setup, std::size_t index,
                                                         std::size_t first = 0) const;

  // The rest is known to the master alone.

  /// By point.
  [[nodiscard]] std::span<const PointCost> costs() const { return costs_; }
  /// Its groups' size holds on any number of ranks that the point is dealt.
  [[nodiscard]] const Placement& placement_of(std::size_t point) const {
    return placements_[point];
  }
  /// The most that a rank needs.
  [[nodiscard]] double bytes() const { return bytes_; }
  /// What the master needs besides, for the results of a sweep.
  [[nodiscard]] double record_bytes() const { return record_bytes_; }

 private:
  /// What validating a point has found.
  struct Appraisal {
    std::vector<PlacedCost> placements;
    /// Of the designs that it takes over; 0 if their size does not depend on that.
    Index followed_levels = 0;
    bool keeps_journal = false;
  };

  void read_job(const JobRequest& request);
  [[nodiscard]] std::vector<Appraisal> appraise_all() const;
  [[nodiscard]] Appraisal appraise(PlannedPoint& point) const;
  void require_like_levels(std::span<const Appraisal> points) const;
  void choose_groups(std::span<const Appraisal> points);
  void settle(std::span<const Appraisal> points, double rounding);
  [[nodiscard]] std::shared_ptr<PlannedPoint> read_point(std::size_t index,
                                                         const Space& space = {}) const;
  /// Adds the point of a sweep to the message of an InputError.
  void at_point(std::size_t index, const std::function<void()>& work) const;
  void require_room_for_record() const;
  void require_memory(const PlannedPoint& point, const PlacedCost& cost) const;

  World everyone_;
  Cluster cluster_;
  bool is_elsewhere_;
  /// For reading the job.
  double own_memory_;
  PetscSettings petsc_settings_;
  PetscOptionsInForce petsc_options_;
  std::unique_ptr<JobFile> file_;
  bool is_sweep_ = false;
  std::shared_ptr<PlannedPoint> only_point_;
  std::string followed_name_;
  JobFile::Axis followed_axis_{1, 1};
  Placement widest_;
  std::vector<PointCost> costs_;
  std::vector<Placement> placements_;
  double bytes_ = 0;
  double record_bytes_ = 0;
};

}  // namespace qestim::detail
