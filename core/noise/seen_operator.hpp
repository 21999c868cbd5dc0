#pragma once

#include "core/noise/toggling_frame.hpp"

namespace qestim::detail {

/// U' V U along a path, without its trace. Hermitian matrices are columns of real coordinates here,
/// as a Layout has them.
class SeenOperator {
 public:
  /// `path` and `op` must outlive it.
  SeenOperator(const FramePath& path, const TimedOperator& op, const Layout& layout);

  /// For each order, a column per sample.
  std::vector<RealMatrix> samples;
  /// Orthonormal, and as few as span those at the points: one for pure dephasing, three for a spin
  /// that only turns.
  RealMatrix basis;
  /// In that basis, as polynomials on the path's cells.
  RealMatrix signal;

  /// From df/d(the samples at the points), adds to `slopes`, and V's own share to `by_values`.
  void pull_back(const std::vector<RealMatrix>& by_samples, FrameSlopes& slopes,
                 std::span<double> by_values) const;

 private:
  /// V and its derivatives at a sample.
  void fill(Index sample, std::vector<Matrix>& jet) const;
  [[nodiscard]] double time_inside(Index sample) const;
  void find_basis(const RealVector& sizes);
  void pull_back_factors(double time, const std::vector<Matrix>& by_jet,
                         std::span<double> by_values) const;

  const FramePath& path_;
  const TimedOperator& op_;
  Layout layout_;
  /// Of each term: its matrix and the derivatives of that.
  std::vector<std::vector<Matrix>> matrices_;
};

}  // namespace qestim::detail
