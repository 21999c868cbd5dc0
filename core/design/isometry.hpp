#pragma once

#include <span>

#include "core/numerics/types.hpp"

// Any tall matrix A stands for the isometry Q of A = QR. A normalised ket, an orthonormal basis and
// the stacked square roots of a POVM are all isometries, so this one map makes them all valid.

namespace qestim::detail {

/// Q has orthonormal columns; R is upper triangular with a positive diagonal.
struct IsometryFactors {
  Matrix q;
  Matrix r;
};

/// Q is an isometry to rounding whatever the rank of `tall`. A normalised ket is returned as it is.
[[nodiscard]] IsometryFactors orthonormalise(Matrix tall);

/// The derivative of a real function by A, from its derivative by Q.
[[nodiscard]] Matrix pull_back_isometry(const IsometryFactors& factors, const Matrix& by_q);

/// Real and imaginary parts in turn, column by column.
[[nodiscard]] Matrix unpack_complex(std::span<const double> numbers, Index rows, Index columns);
void pack_complex(const Matrix& matrix, std::span<double> numbers);

}  // namespace qestim::detail
