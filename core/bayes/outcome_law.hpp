#pragma once

#include "core/numerics/random.hpp"
#include "core/operators/readout.hpp"

namespace qestim::detail {

/// The distribution of the number that one shot reports: an outcome, or a count of photons.
class OutcomeLaw {
 public:
  /// `chances` are those of the POVM's elements.
  OutcomeLaw(const RealVector& chances, const Readout& readout);

  [[nodiscard]] double mean() const;
  [[nodiscard]] double variance() const { return tilted(0).variance; }
  /// ln <exp(s y)>.
  [[nodiscard]] double cumulant(double s) const { return tilted(s).cumulant; }
  /// That the numbers of so many shots add up to `sum`. It is exact, but may be minus infinity
  /// where it is 1e-13 of the chances of the sums around it.
  [[nodiscard]] double log_chance_of_sum(double shots, double sum) const;

  /// The chances of the sums from 0 on. The last entry has all that the others leave.
  [[nodiscard]] RealVector chances_of_sums(std::int64_t shots, Index count) const;
  /// About those of the sums below each of the rising `edges` but not below the one before, and
  /// then of the rest. It takes the sum as normal; or for one shot, its count at each level.
  [[nodiscard]] RealVector rough_chances(double shots, const RealVector& edges) const;
  /// The sum of so many simulated shots.
  [[nodiscard]] double draw_sum(std::int64_t shots, Random& random) const;

 private:
  /// The distribution times exp(s y), normalised.
  struct Tilted {
    RealVector weights;
    RealVector means;
    double cumulant = 0;
    double mean = 0;
    double variance = 0;
  };

  [[nodiscard]] Tilted tilted(double s) const;
  /// Of the distribution with this mean.
  [[nodiscard]] double tilt_for(double mean) const;
  [[nodiscard]] double chance_of_sum(const Tilted& law, double shots, double sum) const;
  /// For photons, but for two factorials: over all ways to share `shots` among the levels from this
  /// one on, after others have given `mean`.
  [[nodiscard]] double log_chance_by_levels(Index level, double shots, double mean,
                                            double sum) const;

  /// A mixture of exact numbers, or of Poisson distributions. No weight is zero.
  RealVector weights_;
  RealVector means_;
  bool is_poisson_;
};

}  // namespace qestim::detail
