#pragma once

#include <span>

#include "core/numerics/types.hpp"

// Poisson's distribution P(n; mu) = mu^n exp(-mu) / n!, for means from 0 up to kMostPhotons. Its
// derivative by the mean is P(n - 1) - P(n), which also holds at a mean of zero.

namespace qestim::detail {

/// The counts of such a mean still fit into an int, and their tables into memory.
inline constexpr double kMostPhotons = 1e7;
/// Counts are left out below this share of the likeliest one's chance, and all of those together
/// are rarer still. An outcome that is as rare as rounding allows outweighs them by 14 digits.
inline constexpr double kLeastCountChance = 1e-30;

/// By the saddle-point form of Loader, "Fast and accurate computation of binomial probabilities"
/// (2000): the logarithms of the power and of the factorial would cancel.
[[nodiscard]] double poisson_chance(Index count, double mean);

/// The counts that some means can give, but for tails far below rounding.
class CountTable {
 public:
  /// The counts of one mean.
  struct Band {
    Index first_count = 0;
    Index first_row = 0;
    /// A row for each count: P, and its first and second derivative by the mean.
    RealMatrix chances;
  };

  explicit CountTable(const RealVector& means);

  /// One for each mean. Those that overlap share rows.
  [[nodiscard]] const std::vector<Band>& bands() const { return bands_; }
  /// That of each row, rising.
  [[nodiscard]] const std::vector<Index>& counts() const { return counts_; }
  /// No mean gives a count outside its band with a greater chance than this.
  [[nodiscard]] double tail() const { return tail_; }

  /// Classes x means: the chance of a count from edges[k - 1] up to, but without, edges[k]. The
  /// first and the last class are open.
  [[nodiscard]] RealMatrix in_classes(std::span<const Index> edges) const;

 private:
  std::vector<Band> bands_;
  std::vector<Index> counts_;
  double tail_ = 0;
};

/// A band of this mean starts at the floor or later, ends below the limit, and has no more rows
/// than `most_count_rows`.
[[nodiscard]] Index count_floor(double mean);
[[nodiscard]] Index count_limit(double mean);
[[nodiscard]] double most_count_rows(double mean);

}  // namespace qestim::detail
