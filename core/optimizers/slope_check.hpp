#pragma once

#include "core/optimizers/problem.hpp"

// A gradient against central differences, extrapolated by Richardson's rule.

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

/// A random point with room for the differences inside the bounds.
[[nodiscard]] Point generic_point(const Problem& problem, Random& random);

}  // namespace qestim::detail
