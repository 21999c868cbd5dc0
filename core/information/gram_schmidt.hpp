#pragma once

#include "core/numerics/types.hpp"

namespace qestim::detail {

/// An orthonormal basis that grows by one vector at a time.
template <class Scalar>
class GramSchmidt {
 public:
  using Column = Eigen::Matrix<Scalar, Eigen::Dynamic, 1>;
  using Columns = Eigen::Matrix<Scalar, Eigen::Dynamic, Eigen::Dynamic>;

  GramSchmidt(Index length, Index capacity)
      : basis_(length, capacity), triangle_(Columns::Zero(capacity, capacity)) {}

  /// Adds the part of `column` that is new, if it is longer than `least`.
  bool add(Column column, double least = 0) {
    if (count_ == std::min(basis_.rows(), basis_.cols())) return false;
    Column overlaps = remove_from(column);
    // A second pass removes what rounding left of the first.
    overlaps += remove_from(column);
    const double length = column.norm();
    if (!(length > least)) return false;
    triangle_.col(count_).head(count_) = overlaps;
    triangle_(count_, count_) = length;
    basis_.col(count_++) = column / length;
    return true;
  }

  /// Leaves the part of `column` that is orthogonal to the basis, and returns its coordinates.
  Column remove_from(Column& column) const {
    Column overlaps = basis().adjoint() * column;
    column.noalias() -= basis() * overlaps;
    return overlaps;
  }

  [[nodiscard]] auto basis() const { return basis_.leftCols(count_); }
  /// The added columns are the basis times this upper triangle.
  [[nodiscard]] auto triangle() const { return triangle_.topLeftCorner(count_, count_); }

 private:
  Columns basis_;
  Columns triangle_;
  Index count_ = 0;
};

/// The entries of a complex matrix as one real vector; dot products of these are Re Tr(A' B).
[[nodiscard]] inline Eigen::Map<const RealVector> real_view(const Matrix& matrix) {
  return {reinterpret_cast<const double*>(matrix.data()), 2 * matrix.size()};
}

/// The inverse of `real_view`.
[[nodiscard]] inline Eigen::Map<const Matrix> complex_view(const double* parts, Index rows,
                                                           Index columns) {
  return {reinterpret_cast<const Complex*>(parts), rows, columns};
}

}  // namespace qestim::detail
