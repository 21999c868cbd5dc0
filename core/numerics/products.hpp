#pragma once

#include "core/numerics/types.hpp"

// Products of dense matrices, compiled once: each such product that is written with Eigen's `*`
// costs the compiler a second. A' is the adjoint of A.

namespace qestim::detail {

using MatrixView = Eigen::Ref<const Matrix>;
using RealMatrixView = Eigen::Ref<const RealMatrix>;

/// A B.
[[nodiscard]] Matrix times(const MatrixView& a, const MatrixView& b);
[[nodiscard]] RealMatrix times(const RealMatrixView& a, const RealMatrixView& b);
/// A' B.
[[nodiscard]] Matrix adjoint_times(const MatrixView& a, const MatrixView& b);
[[nodiscard]] RealMatrix adjoint_times(const RealMatrixView& a, const RealMatrixView& b);
/// A B'.
[[nodiscard]] Matrix times_adjoint(const MatrixView& a, const MatrixView& b);
[[nodiscard]] RealMatrix times_adjoint(const RealMatrixView& a, const RealMatrixView& b);

enum class Symmetry { kNone, kHermitian };

// The same for inner loops. They keep the storage of `result`, which must be another object than
// the factors. A small product avoids BLAS, and a large one that is known to be Hermitian is
// computed on one side of the diagonal only.
void times(const Matrix& a, const Matrix& b, Matrix& result, Symmetry symmetry = Symmetry::kNone);
void adjoint_times(const Matrix& a, const Matrix& b, Matrix& result,
                   Symmetry symmetry = Symmetry::kNone);
void times_adjoint(const Matrix& a, const Matrix& b, Matrix& result,
                   Symmetry symmetry = Symmetry::kNone);

}  // namespace qestim::detail
