#include "core/kernels/panel_kernel.hpp"

#include <algorithm>

#include "core/kernels/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/kernels/panel_kernel.cpp"
#include <hwy/foreach_target.h>

#include "core/kernels/lanes-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace qestim::detail::HWY_NAMESPACE {

constexpr std::size_t kPanelRows = PanelMatrix::kPanelRows;
using PanelColumn = PackOf<double, kPanelRows>;

template <std::size_t kVectors>
HWY_INLINE void multiply_panel(const double* panel, std::size_t columns, std::size_t first_row,
                               std::size_t rows, const double* const* inputs,
                               double* const* outputs) {
  PanelColumn sums[kVectors];
  for (PanelColumn& sum : sums) sum = PanelColumn::all(0);
  for (std::size_t column = 0; column < columns; ++column) {
    const PanelColumn entries = PanelColumn::load(panel, column);
    for (std::size_t v = 0; v < kVectors; ++v) {
      sums[v].add_product(entries, PanelColumn::all(inputs[v][column]));
    }
  }
  for (std::size_t v = 0; v < kVectors; ++v) {
    double result[kPanelRows];
    sums[v].store(result, 0);
    std::copy_n(result, rows, outputs[v] + first_row);
  }
}

void multiply_panels(const double* panels, std::size_t rows, std::size_t columns, std::size_t count,
                     const double* const* inputs, double* const* outputs) {
  for (std::size_t row = 0; row < rows; row += kPanelRows) {
    const double* panel = panels + row * columns;
    const std::size_t height = std::min(kPanelRows, rows - row);
    std::size_t v = 0;
    for (; v + 4 <= count; v += 4) {
      multiply_panel<4>(panel, columns, row, height, inputs + v, outputs + v);
    }
    for (; v + 2 <= count; v += 2) {
      multiply_panel<2>(panel, columns, row, height, inputs + v, outputs + v);
    }
    if (v < count) multiply_panel<1>(panel, columns, row, height, inputs + v, outputs + v);
  }
}

}  // namespace qestim::detail::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace qestim::detail {

HWY_EXPORT(multiply_panels);

void PanelMatrix::multiply(std::span<const double* const> inputs,
                           std::span<double* const> outputs) const {
  const auto kernel = HWY_DYNAMIC_DISPATCH(multiply_panels);
  kernel(panels_.data(), rows_, columns_, inputs.size(), inputs.data(), outputs.data());
}

}  // namespace qestim::detail
#endif
