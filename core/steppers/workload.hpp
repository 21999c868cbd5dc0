#pragma once

namespace qestim::detail {

/// The Faber series may pay from so many coordinates on, and the matrices of the other methods
/// are built up to so many.
inline constexpr double kLeastForPolynomials = 100;
inline constexpr double kMostForWholeMatrices = 3000;

/// The size of one propagation, from which the cost of each method follows. Costs are in
/// multiply-adds of the sparse kernel, and the same on every machine.
struct Workload {
  double coordinates;
  double orders;
  /// Of one product with the block generator.
  double product_cost;
  double pieces;
  double phase;

  [[nodiscard]] double series_steps() const;
  [[nodiscard]] double series_cost() const;
  /// Infinite where the error would be too large even to compare candidates.
  [[nodiscard]] double rough_series_cost() const;
  /// Infinite where the dense matrices would take too much memory.
  [[nodiscard]] double squaring_cost() const;
  /// The absolute error that rounding leaves in the state.
  [[nodiscard]] double rounding() const;
  /// The same for the rough series.
  [[nodiscard]] double rough_error() const;
};

}  // namespace qestim::detail
