#pragma once

#include "core/numerics/types.hpp"

// The matrix products of the bounds, tuned at both ends: a small one avoids BLAS, and a large
// product that is known to be Hermitian is computed on one side of the diagonal only.
// `result` must be another object than the factors.

namespace qestim::detail {

enum class Symmetry { kNone, kHermitian };

/// A B.
void multiply(const Matrix& a, const Matrix& b, Matrix& result, Symmetry symmetry);
/// A' B.
void adjoint_times(const Matrix& a, const Matrix& b, Matrix& result, Symmetry symmetry);
/// A B'.
void times_adjoint(const Matrix& a, const Matrix& b, Matrix& result, Symmetry symmetry);

}  // namespace qestim::detail
