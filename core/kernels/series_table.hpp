#pragma once

#include <array>

namespace qestim::detail {

/// The largest norm of A in one step. Beyond it the terms grow so large that rounding shows.
inline constexpr double kMaxStepNorm = 4;
/// The most terms that such a step takes.
inline constexpr int kMaxSeriesTerms = 32;

/// How far the Taylor series of exp(A) must go for a given tolerance.
template <class Real>
struct SeriesTable {
  /// The derivative by an unknown and a control together needs terms even where A is zero.
  static constexpr int kLeastTerms = 4;

  /// `tolerance` bounds the first term left out of a derivative's series, relative to its leading
  /// term.
  explicit SeriesTable(double tolerance);

  [[nodiscard]] int terms(double norm) const {
    int count = kLeastTerms;
    while (count < kMaxSeriesTerms && norm > needed_above[count + 1]) ++count;
    return count;
  }

  /// Term k is taken where the norm of A exceeds entry k.
  std::array<Real, kMaxSeriesTerms + 1> needed_above{};
  std::array<Real, kMaxSeriesTerms + 1> reciprocal{};
  std::array<Real, kMaxSeriesTerms + 1> inverse_factorial{};
};

/// The series that is exact to the rounding of double or float.
template <class Real>
[[nodiscard]] const SeriesTable<Real>& series_table();

[[nodiscard]] inline int series_terms(double norm) { return series_table<double>().terms(norm); }

}  // namespace qestim::detail
