#pragma once

#include "core/optimizers/problem.hpp"
#include "drivers/job/runner.hpp"

namespace qestim::detail {

/// The slope of a loss along one direction, found in two ways.
struct SlopeComparison {
  enum class Verdict { kAgree, kDisagree, kUnclear };

  double by_gradient = 0;
  double by_differences = 0;
  /// Their distance, and the uncertainty of the differences, as shares of the gradient's length.
  double deviation = 0;
  double uncertainty = 0;

  [[nodiscard]] Verdict verdict() const;
};

/// Compares along the gradient and along random directions, within `count` variables from `first`
/// on, and returns the worst case. The loss at `point` must be finite.
[[nodiscard]] SlopeComparison compare_slopes(Problem& problem, const Point& point,
                                             std::size_t first, std::size_t count, Random& random);

/// What `qestim check --gradient` found. The lines are known to the master alone.
struct GradientCheck {
  std::vector<std::string> lines;
  bool passed = true;
};

/// As check_job, and then checks the gradient of each task that has one; in a sweep, at its first
/// and last point. Collective.
[[nodiscard]] GradientCheck check_gradients(const World& world, const JobRequest& request,
                                            Console& console);

}  // namespace qestim::detail
