#pragma once

#include "drivers/values/movable_job.hpp"

// [ensemble] and task.robust. Each member is a list of movable values, from which the named values
// are defined anew: `delta = { deviation = "s" }` becomes delta + s z. So a width follows the
// unknowns and the varied values as any other expression does.

namespace qestim::detail {

/// A task's `robust` and `over`.
struct RobustWish {
  Entry members;
  bool is_worst = true;
};

[[nodiscard]] std::optional<RobustWish> read_robust_wish(Table& task);

/// The job's model with all that moves in it.
struct MovingJob {
  /// Null if nothing does.
  std::shared_ptr<const Movable> movable = {};
  std::shared_ptr<const Members> ensemble = {};
  std::shared_ptr<const Robustness> robust = {};
  /// Those that it was read with.
  formula::Definitions definitions = {};
  std::vector<std::string> warnings = {};

  void apply_to(Model& model) const;
  /// Its robust members, with the named values that they have at these varied ones.
  [[nodiscard]] Members labelled(Members members, const Setup& setup,
                                 std::span<const double> varied) const;
};

/// `varied` are the job's definitions, with the task's varied values as the movable ones.
[[nodiscard]] MovingJob read_moving_job(const Setup& setup, formula::Definitions varied,
                                        const std::optional<RobustWish>& robust);

/// The job without unknowns: they are movable values, after the varied ones and before those of the
/// ensemble.
struct MovedUnknowns {
  formula::Definitions definitions;
  FixedReadings fixed = {};
  std::shared_ptr<const Members> ensemble = {};
};

/// `varied` is as above, and `point` has the nominal values of the unknowns.
[[nodiscard]] MovedUnknowns move_unknowns(const Setup& setup, formula::Definitions varied,
                                          const RealVector& point);

}  // namespace qestim::detail
