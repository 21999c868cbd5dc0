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

/// The sums of a tile of so many panels and vectors fill the registers.
constexpr bool kIsPanelOneVector = PanelColumn::kVectorLanes == kPanelRows;
constexpr std::size_t kTilePanels = kIsPanelOneVector ? PanelMatrix::kStripRows / kPanelRows : 1;
constexpr std::size_t kTileVectors = kIsPanelOneVector ? 8 : 6;

/// Some neighbouring panels, which start at this row of the matrix and have so many of its rows.
struct PanelRun {
  const double* panels;
  std::size_t columns;
  std::size_t first_row;
  std::size_t rows;
};

template <std::size_t kPanels, std::size_t kVectors>
HWY_NOINLINE void multiply_tile(const PanelRun& run, const double* const* inputs,
                                double* const* outputs) {
  PanelColumn sums[kVectors][kPanels];
  for (auto& of_vector : sums) {
    for (PanelColumn& sum : of_vector) sum = PanelColumn::all(0);
  }
  for (std::size_t column = 0; column < run.columns; ++column) {
    PanelColumn entries[kPanels];
    for (std::size_t p = 0; p < kPanels; ++p) {
      entries[p] = PanelColumn::load(run.panels, p * run.columns + column);
      entries[p].keep_in_registers();
    }
    for (std::size_t v = 0; v < kVectors; ++v) {
      const PanelColumn factor = PanelColumn::all(inputs[v][column]);
      for (std::size_t p = 0; p < kPanels; ++p) sums[v][p].add_product(entries[p], factor);
    }
  }
  double results[kVectors][kPanels * kPanelRows];
  for (std::size_t v = 0; v < kVectors; ++v) {
    for (std::size_t p = 0; p < kPanels; ++p) sums[v][p].store(results[v], p);
  }
  for (std::size_t v = 0; v < kVectors; ++v) {
    double* const output = outputs[v] + run.first_row;
    for (std::size_t row = 0; row < run.rows; ++row) output[row] += results[v][row];
  }
}

template <std::size_t kPanels, std::size_t kVectors = kTileVectors>
void multiply_run(const PanelRun& run, std::size_t count, const double* const* inputs,
                  double* const* outputs) {
  std::size_t v = 0;
  for (; v + kVectors <= count; v += kVectors) {
    multiply_tile<kPanels, kVectors>(run, inputs + v, outputs + v);
  }
  if constexpr (kVectors > 1) {
    multiply_run<kPanels, kVectors / 2>(run, count - v, inputs + v, outputs + v);
  }
}

void multiply_panels(const double* panels, std::size_t rows, std::size_t columns, std::size_t count,
                     const double* const* inputs, double* const* outputs) {
  constexpr std::size_t kTileRows = kTilePanels * kPanelRows;
  std::size_t row = 0;
  const auto run_of = [&](std::size_t most) {
    return PanelRun{panels + row * columns, columns, row, std::min(most, rows - row)};
  };
  for (; row + kTileRows <= PanelMatrix::padded(rows); row += kTileRows) {
    multiply_run<kTilePanels>(run_of(kTileRows), count, inputs, outputs);
  }
  for (; row < rows; row += kPanelRows) multiply_run<1>(run_of(kPanelRows), count, inputs, outputs);
}

}  // namespace qestim::detail::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace qestim::detail {

HWY_EXPORT(multiply_panels);

void PanelMatrix::add_products(std::span<const double* const> inputs,
                               std::span<double* const> outputs) const {
  const auto kernel = HWY_DYNAMIC_DISPATCH(multiply_panels);
  kernel(panels_, rows_, columns_, inputs.size(), inputs.data(), outputs.data());
}

}  // namespace qestim::detail
#endif
