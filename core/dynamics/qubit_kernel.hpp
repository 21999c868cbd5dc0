#pragma once

#include "core/dynamics/series_kernel.hpp"

// The series for one run of a two-level system, whose four coordinates fill a vector, so that a
// lone gradient stays in registers. On the way forward it gives the general kernel's very bits.

namespace qestim::detail {

[[nodiscard]] inline bool takes_qubit_kernel(const SeriesSteps& steps) {
  return steps.lanes == 1 && !steps.program->qubit_matrices.empty();
}

/// As `series_forward` and `series_backward`, with a history in a layout of their own.
void qubit_forward(const SeriesSteps& steps, double* state);
void qubit_backward(const SeriesSteps& steps, double* costate, double* sensitivity);

}  // namespace qestim::detail
