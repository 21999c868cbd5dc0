#pragma once

#include "core/numerics/linalg.hpp"
#include "core/numerics/sparse.hpp"

namespace qestim::detail {

/// All eigenvalues and eigenvectors of a Hermitian matrix. Levels that it does not couple are
/// diagonalised apart, which is quicker, and keeps the zeros that a symmetry makes.
[[nodiscard]] Spectrum<Matrix> levels_of(const SparseMatrix& hermitian);

}  // namespace qestim::detail
