#pragma once

#include <array>

#include "core/numerics/skyline.hpp"
#include "core/numerics/types.hpp"

namespace qestim::detail {

/// Clamped cubic B-splines on equally spaced knots, sampled at the middle of equal segments.
class Spline {
 public:
  static constexpr Index kOrder = 4;

  /// The weights that one sample gives to the coefficients from `first` on.
  struct Sample {
    Index first;
    std::array<double, kOrder> weights;

    [[nodiscard]] double of(const double* coefficients, double origin) const {
      double sum = 0;
      for (Index j = 0; j < kOrder; ++j) sum += weights[j] * (coefficients[first + j] - origin);
      return origin + sum;
    }
    void add_to(double* coefficients, double factor) const {
      for (Index j = 0; j < kOrder; ++j) coefficients[first + j] += factor * weights[j];
    }
  };

  /// At least kOrder coefficients. With `zero_ends`, the first and the last have no weight.
  Spline(Index coefficients, Index segments, bool zero_ends);

  [[nodiscard]] const Sample& operator[](Index segment) const { return samples_[segment]; }

  /// By least squares. Those that the samples leave open stay at `origin`.
  void fit(std::span<const double> samples, double origin, std::span<double> coefficients) const;

 private:
  std::vector<Sample> samples_;
  /// Of the normal equations.
  SkylineMatrix factors_;
};

}  // namespace qestim::detail
