#pragma once

#include <array>

#include "parallel/petsc/group_partition.hpp"

namespace qestim::detail {

/// Square matrices of one size in ScaLAPACK's form: tiles, dealt out in turn over a grid of the
/// group's ranks. A Matrix here is one rank's part. Every call is collective.
class CyclicMatrices {
 public:
  CyclicMatrices(Index size, const GroupPartition& partition);
  CyclicMatrices(const CyclicMatrices&) = delete;
  CyclicMatrices& operator=(const CyclicMatrices&) = delete;
  ~CyclicMatrices();

  [[nodiscard]] std::vector<Index> own_rows() const { return rows_of(partition_.rank()); }
  [[nodiscard]] std::vector<Index> own_columns() const { return columns_of(partition_.rank()); }

  /// From the leader's whole matrix; the others pass null.
  [[nodiscard]] Matrix scatter(const Matrix* whole) const;
  /// Returns the eigenvectors. Every rank gets all the rising eigenvalues. Throws RunError on all.
  [[nodiscard]] Matrix diagonalise(Matrix hermitian, RealVector& values) const;
  /// A B, or A' B.
  [[nodiscard]] Matrix product(const Matrix& a, bool is_adjoint, const Matrix& b) const;

 private:
  [[nodiscard]] std::vector<Index> rows_of(int rank) const;
  [[nodiscard]] std::vector<Index> columns_of(int rank) const;
  [[nodiscard]] Matrix room() const;

  int size_;
  const GroupPartition& partition_;
  int grid_rows_ = 1;
  int grid_columns_;
  int system_;
  int context_;
  std::array<int, 9> descriptor_{};
};

}  // namespace qestim::detail
