#pragma once

#include <cstddef>
#include <span>
#include <vector>

namespace qestim::detail {

/// A dense matrix for products with a few vectors at a time. Unlike BLAS, it sums in the same
/// order however many vectors there are.
class PanelMatrix {
 public:
  static constexpr std::size_t kPanelRows = 8;

  PanelMatrix(std::size_t rows, std::size_t columns)
      : rows_(rows),
        columns_(columns),
        panels_((rows + kPanelRows - 1) / kPanelRows * kPanelRows * columns) {}

  double& operator()(std::size_t row, std::size_t column) {
    return panels_[(row / kPanelRows * columns_ + column) * kPanelRows + row % kPanelRows];
  }

  void multiply(std::span<const double* const> inputs, std::span<double* const> outputs) const;

 private:
  std::size_t rows_;
  std::size_t columns_;
  std::vector<double> panels_;
};

}  // namespace qestim::detail
