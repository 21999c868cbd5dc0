#pragma once

#include "core/numerics/types.hpp"

// Dense decompositions, compiled once. They throw RunError where LAPACK fails.

namespace qestim::detail {

/// Eigenvalues in rising order, and the eigenvectors as columns.
template <class MatrixType>
struct Spectrum {
  RealVector values;
  MatrixType vectors;
};

/// Both read the lower triangle only.
[[nodiscard]] Spectrum<Matrix> hermitian_spectrum(Matrix matrix);
[[nodiscard]] Spectrum<RealMatrix> symmetric_spectrum(RealMatrix matrix);

/// For inner loops: a small matrix avoids LAPACK, and the heap. `vectors` may be null.
void diagonalise_quickly(const Matrix& hermitian, RealVector& values, Matrix* vectors);

/// x with A x = b, for a positive definite A. It is NaN where A is not.
[[nodiscard]] RealVector solve_positive(RealMatrix a, RealVector b);

/// By Cholesky's factorisation, which it leaves in `hermitian`.
[[nodiscard]] bool is_positive_definite(Matrix& hermitian);

/// The LU factors of a real square matrix.
class LuFactors {
 public:
  /// Returns false if a pivot is zero.
  [[nodiscard]] bool assign(RealMatrix matrix);
  [[nodiscard]] RealVector solve(RealVector b, bool is_transposed) const;

 private:
  RealMatrix factors_;
  std::vector<int> pivots_;
};

}  // namespace qestim::detail
