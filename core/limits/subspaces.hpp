#pragma once

#include <functional>

#include "core/numerics/sparse.hpp"

namespace qestim::detail {

/// A Hermitian operator, by what it makes of each column.
using KetMap = std::function<Matrix(const Matrix&)>;

/// At most `most` orthonormal columns: `start`, and what products of the maps make of it.
[[nodiscard]] Matrix krylov_basis(const Vector& start, const std::vector<KetMap>& maps, Index most);

/// Orthonormal eigenvectors of a Hermitian matrix, of all eigenvalues up to `ceiling`.
[[nodiscard]] SparseMatrix eigenspace_below(const SparseMatrix& matrix, double ceiling);

/// An eigenvector of the least eigenvalue. For a large matrix that is not diagonal, it is as good
/// as some thousand steps of Lanczos' method make it.
[[nodiscard]] Vector lowest_ket(const SparseMatrix& matrix);

/// Orthonormal columns that span those of `kets`.
[[nodiscard]] SparseMatrix span_of(const SparseMatrix& kets);

/// Orthonormal columns that span the range of a projector.
[[nodiscard]] SparseMatrix range_of(const SparseMatrix& projector);

}  // namespace qestim::detail
