#pragma once

#include "core/generator/generator.hpp"
#include "core/generator/partition.hpp"
#include "core/steppers/faber.hpp"

namespace qestim::detail {

/// A bound on the numerical range of each term, by Gershgorin's discs for its symmetric and its
/// antisymmetric part. Each process reads its own rows. Collective.
[[nodiscard]] std::vector<NumericalRange> numerical_ranges(
    const std::vector<Generator::Term>& terms, const Layout& layout, const Partition& partition);

/// What the Faber series would need for a generator, estimated from a few of its rows.
class FaberCost {
 public:
  /// `skips` says that entries without weight are left out, where the generator allows it.
  FaberCost(const Generator& generator, bool skips);

  /// For `pieces` exponentials in which each term's coefficients have the summed modulus `reach`.
  /// In the units of Workload.
  [[nodiscard]] double cost(std::span<const double> reach, double pieces) const;
  /// Of one direction's matrix, over all processes.
  [[nodiscard]] double matrix_bytes() const;
  /// Of the chunk matrix: all its entries, and those that have values of their own.
  [[nodiscard]] double entries() const { return shared_entries_ + other_entries_; }
  [[nodiscard]] double slots() const { return slots_; }
  /// Whether it has no matrix, and may leave entries out; and a guess of the share that it holds.
  [[nodiscard]] bool has_bands() const { return band_product_ > 0; }
  [[nodiscard]] bool skips() const { return skips_; }
  [[nodiscard]] double held_share() const { return std::min(1.0, 2 * share_of_blocks_); }

 private:
  void count_chunks(const Generator& generator, std::span<const Index> starts);

  std::vector<NumericalRange> ranges_;
  double band_product_ = 0;
  bool skips_ = false;
  double share_of_blocks_ = 1;
  double chunks_;
  double orders_;
  /// Of the chunk matrix: L's, and those of all derivatives.
  double shared_entries_ = 0;
  double other_entries_ = 0;
  double slots_ = 0;
};

}  // namespace qestim::detail
