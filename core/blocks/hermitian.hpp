#pragma once

#include "core/numerics/types.hpp"

// A Hermitian matrix of n rows as n^2 real, orthonormal coordinates: row by row, A_ii, then
// sqrt(2) Re A_ij and then sqrt(2) Im A_ij for all j > i. A banded operator therefore couples near
// coordinates only, and in long runs.

namespace qestim::detail {

/// Where entry (i, j) stands, with i <= j. One on the diagonal has no imaginary part.
struct EntryPlace {
  EntryPlace(Index rows, Index i, Index j, Index first = 0)
      : real(first + i * (2 * rows - i) + j - i), imaginary(real + rows - 1 - i) {}

  Index real;
  Index imaginary;
};

/// What a coordinate is a part of.
struct EntryPart {
  Index row;
  Index column;
  bool is_imaginary;
};

[[nodiscard]] EntryPart entry_of_coordinate(Index rows, Index coordinate);

/// The coordinates lie `stride` apart. The first takes the Hermitian part.
void write_hermitian(const Matrix& matrix, double* coordinates, Index stride);
void read_hermitian(const double* coordinates, Index stride, Index rows, Matrix& matrix);

}  // namespace qestim::detail
