#include "core/numerics/skyline.hpp"

#include <algorithm>

namespace qestim::detail {

SkylineMatrix::SkylineMatrix(std::vector<int> starts, double diagonal)
    : starts_(std::move(starts)), origins_(starts_.size()) {
  std::ptrdiff_t count = 0;
  for (int row = 0; row < std::ssize(starts_); ++row) {
    origins_[row] = count - starts_[row];
    count += row - starts_[row] + 1;
  }
  entries_.resize(count);
  for (int row = 0; row < std::ssize(starts_); ++row) (*this)(row, row) = diagonal;
}

// The diagonal is left holding 1 / D.
void SkylineMatrix::factorise() {
  SkylineMatrix& self = *this;
  for (int row = 0; row < std::ssize(starts_); ++row) {
    for (int column = starts_[row]; column < row; ++column) {
      double entry = self(row, column);
      for (int k = std::max(starts_[row], starts_[column]); k < column; ++k) {
        entry -= self(row, k) * self(column, k);
      }
      self(row, column) = entry;
    }
    double pivot = self(row, row);
    for (int column = starts_[row]; column < row; ++column) {
      const double factor = self(row, column) * self(column, column);
      pivot -= factor * self(row, column);
      self(row, column) = factor;
    }
    self(row, row) = 1 / pivot;
  }
}

void SkylineMatrix::solve(std::span<double> vector) const {
  const auto size = static_cast<int>(starts_.size());
  for (int row = 0; row < size; ++row) {
    double value = vector[row];
    for (int k = starts_[row]; k < row; ++k) value -= entries_[origins_[row] + k] * vector[k];
    vector[row] = value;
  }
  for (int row = 0; row < size; ++row) vector[row] *= entries_[origins_[row] + row];
  for (int row = size - 1; row >= 0; --row) {
    const double value = vector[row];
    for (int k = starts_[row]; k < row; ++k) vector[k] -= entries_[origins_[row] + k] * value;
  }
}

}  // namespace qestim::detail
