#pragma once

#include <complex>
#include <span>

#include <array>
#include "core/kernels/chunk_kernel.hpp"

// The hot loops for a density matrix under banded operators. No generator is stored: each entry of
// the image is a few neighbours times a factor of its row and a factor of its column.

namespace qestim::detail {

/// Rows are worked on in runs of so many columns.
inline constexpr int kBandLanes = 8;

/// A diagonal of an operator, with an entry for each row. A part that is zero is null.
struct BandFactors {
  const double* real = nullptr;
  const double* imaginary = nullptr;

  [[nodiscard]] bool is_given() const { return real != nullptr || imaginary != nullptr; }
};

/// Adds weight left_i conj(right_j) x(i + down, j + across) to entry (i, j) of a block, where x is
/// the block so many `blocks` further on. Factors that are not given are 1.
struct BandTap {
  int blocks;
  int down;
  int across;
  std::complex<double> weight;
  BandFactors left;
  BandFactors right;
  /// Whether the factor is left_i + conj(right_j) instead.
  bool is_sum = false;
};

/// Where a row is in a vector: for each order its real and then its imaginary parts, `width`
/// apart. `origin` is the place that column 0 of the first would have.
struct BandRow {
  std::ptrdiff_t origin = 0;
  int width = 0;
  int block = 0;
  /// The columns that are computed: a multiple of kBandLanes, none of them below the diagonal.
  int from = 0;
  int to = 0;
};

struct BandView {
  const BandRow* rows;
  /// The first row of each block, and of none after the last. kBandLanes empty rows end each.
  const int* block_starts;
  /// The rows that this process computes.
  std::span<const int> own;
  /// Each of the length of the longest row and a run more.
  const double* ones;
  const double* zeros;
};

/// As `chunk_recur`. `taps` has those of L, and then those of its derivative by each unknown.
void band_recur(const BandView& view, std::span<const std::span<const BandTap>> taps,
                bool is_transposed, const Recurrence& step);

/// By Gershgorin's discs, how far the numerical range of a map reaches to the left, to the right
/// and upwards on the computed entries. Both lists are sorted by the neighbour that they read.
[[nodiscard]] std::array<double, 3> band_extents(const BandView& view, std::span<const BandTap> map,
                                                 std::span<const BandTap> adjoint);

}  // namespace qestim::detail
