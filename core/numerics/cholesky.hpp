#pragma once

#include <optional>

#include "core/numerics/types.hpp"

// Cholesky's factorisation A = L L', for those who keep the factor. All read the lower triangle.

namespace qestim::detail {

/// The inverse of L, or nothing where A is not positive definite.
[[nodiscard]] std::optional<Matrix> inverse_cholesky_factor(Matrix hermitian);

/// Puts L into the lower triangle and leaves the rest. False where A is not positive definite.
[[nodiscard]] bool factor_in_place(RealMatrix& symmetric);

/// x with L L' x = b.
[[nodiscard]] RealVector solve_factored(const RealMatrix& factor, RealVector b);

}  // namespace qestim::detail
