#pragma once

#include <cstddef>

namespace qestim::detail {

/// The arrays of these kernels have a multiple of so many entries.
inline constexpr std::size_t kPhasorLanes = 8;

/// Turns each pair (x, y) into (x cos + y sin, y cos - x sin).
void turn_phasors(std::size_t count, const double* cosines, const double* sines, double* x,
                  double* y);
/// Adds `factor` * `terms` to `sums`.
void add_multiple(std::size_t count, double factor, const double* terms, double* sums);

}  // namespace qestim::detail
