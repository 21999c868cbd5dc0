#pragma once

#include <cstddef>

#include "core/dynamics/program.hpp"
#include "core/dynamics/series_table.hpp"

// The hot loops: Taylor series of exp(A) on a state, for several runs at once, one in each lane.
// Every lane takes the terms that its own step needs and does the same arithmetic at any width,
// so a run's result does not depend on its neighbours.

namespace qestim::detail {

/// Some consecutive steps. Every array is aligned to a vector and has the lanes innermost.
struct SeriesSteps {
  const Program* program;
  /// 1, or one or two times `vector_lanes()`.
  std::size_t lanes;
  std::size_t count;
  /// Per step: each term's coefficient in A, then a bound on the norm of A.
  const double* drive;
  /// Per step: the state before it. May be null on the way forward.
  double* history;
  /// Of `series_scratch_size` lane groups.
  double* scratch;
};

[[nodiscard]] std::size_t vector_lanes();
[[nodiscard]] std::size_t series_scratch_size(const Program& program, bool with_gradient);

void series_forward(const SeriesSteps& steps, double* state);

/// Takes `costate` back through the steps. Unless it is null, `sensitivity` receives, per step and
/// controlled term, the derivative of f by that term's coefficient; only this needs the history.
void series_backward(const SeriesSteps& steps, double* costate, double* sensitivity);

}  // namespace qestim::detail
