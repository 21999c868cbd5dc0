#pragma once

#include <cstddef>
#include <span>

namespace qestim::detail {

/// A dense matrix for products with vectors, in memory that is not its own. Unlike BLAS, it sums in
/// the same order however many rows and vectors there are.
class PanelMatrix {
 public:
  static constexpr std::size_t kPanelRows = 8;
  /// So many rows are multiplied at the full speed of the widest vectors.
  static constexpr std::size_t kStripRows = 3 * kPanelRows;

  /// The rows of whole panels.
  [[nodiscard]] static std::size_t padded(std::size_t rows) {
    return (rows + kPanelRows - 1) / kPanelRows * kPanelRows;
  }

  /// `panels` holds padded(rows) * columns numbers.
  PanelMatrix(double* panels, std::size_t rows, std::size_t columns)
      : panels_(panels), rows_(rows), columns_(columns) {}

  double& operator()(std::size_t row, std::size_t column) const {
    return panels_[(row / kPanelRows * columns_ + column) * kPanelRows + row % kPanelRows];
  }

  /// Adds the product with each input to its output.
  void add_products(std::span<const double* const> inputs, std::span<double* const> outputs) const;

 private:
  double* panels_;
  std::size_t rows_;
  std::size_t columns_;
};

}  // namespace qestim::detail
