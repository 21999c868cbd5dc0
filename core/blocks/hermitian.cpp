#include "core/blocks/hermitian.hpp"

#include <cmath>
#include <numbers>

namespace qestim::detail {

EntryPart entry_of_coordinate(Index rows, Index coordinate) {
  // The rows from i on take (rows - i)^2 coordinates.
  const Index i = rows - Index(std::ceil(std::sqrt(double(rows * rows - coordinate))));
  const Index place = coordinate - EntryPlace(rows, i, i).real;
  const bool is_imaginary = place >= rows - i;
  return {i, is_imaginary ? place - rows + 2 * i + 1 : i + place, is_imaginary};
}

void write_hermitian(const Matrix& matrix, double* coordinates, Index stride) {
  const Index rows = matrix.rows();
  for (Index i = 0; i < rows; ++i) {
    coordinates[stride * EntryPlace(rows, i, i).real] = matrix(i, i).real();
    for (Index j = i + 1; j < rows; ++j) {
      const Complex entry = (matrix(i, j) + std::conj(matrix(j, i))) * (std::numbers::sqrt2 / 2);
      const EntryPlace place(rows, i, j);
      coordinates[stride * place.real] = entry.real();
      coordinates[stride * place.imaginary] = entry.imag();
    }
  }
}

void read_hermitian(const double* coordinates, Index stride, Index rows, Matrix& matrix) {
  matrix.resize(rows, rows);
  for (Index i = 0; i < rows; ++i) {
    matrix(i, i) = coordinates[stride * EntryPlace(rows, i, i).real];
    for (Index j = i + 1; j < rows; ++j) {
      const EntryPlace place(rows, i, j);
      matrix(i, j) =
          std::numbers::sqrt2 / 2 *
          Complex(coordinates[stride * place.real], coordinates[stride * place.imaginary]);
      matrix(j, i) = std::conj(matrix(i, j));
    }
  }
}

}  // namespace qestim::detail
