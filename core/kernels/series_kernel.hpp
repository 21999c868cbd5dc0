#pragma once

#include <cstddef>

#include "core/kernels/packed_generator.hpp"
#include "core/kernels/series_table.hpp"

// The hot loops: Taylor series of exp(A) on a state, for several runs at once, one in each lane.
// Every lane takes the terms that its own step needs and does the same arithmetic at any width,
// so a run's result does not depend on its neighbours.

namespace qestim::detail {

/// Some consecutive steps. Every array is aligned to a vector and has the lanes innermost.
struct SeriesSteps {
  const PackedGenerator* packed;
  const SeriesTable* table;
  /// 1 or `vector_lanes()`.
  std::size_t lanes;
  std::size_t count;
  /// Per step: each term's coefficient in A, then a bound on the norm of A.
  const double* drive;
  /// Per step: the state before it. May be null on the way forward.
  double* history;
  /// Of `series_scratch_size` numbers.
  double* scratch;
};

[[nodiscard]] std::size_t vector_lanes();
[[nodiscard]] std::size_t series_scratch_size(const PackedGenerator& packed, std::size_t lanes,
                                              bool with_gradient);

/// Completes a drive that holds only the amplitudes of the controlled terms, given each step's
/// weights. Returns the largest norm.
[[nodiscard]] double weigh_drive(const SeriesSteps& steps, const double* weights, double* drive);

void series_forward(const SeriesSteps& steps, double* state);

/// Takes `costate` back through the steps. Unless it is null, `sensitivity` receives, per step and
/// controlled term, the derivative of f by that term's coefficient; only this needs the history.
void series_backward(const SeriesSteps& steps, double* costate, double* sensitivity);

// Those two choose among four kernels.

/// Any packed generator, with runs in the lanes.
void sparse_forward(const SeriesSteps& steps, double* state);
void sparse_backward(const SeriesSteps& steps, double* costate, double* sensitivity);
/// The sensitivities of one step alone, given the costate's partial sums that `jet_backward` left.
void sparse_contract(const SeriesSteps& steps, const double* partials, double* sensitivity);

/// One run of a packed generator with jet code, with the state and its derivatives in the lanes. It
/// gives the sparse kernel's very bits.
void jet_forward(const SeriesSteps& steps, double* state);
/// Unless it is null, `partials` is one lane of `kMaxSeriesTerms` states, and receives the partial
/// sums of the earliest step.
void jet_backward(const SeriesSteps& steps, double* costate, double* partials);

/// Two levels whose trace is kept. It prepares so many vectors of steps at a time.
inline constexpr std::size_t kBlochVectors = 8;
void bloch_forward(const SeriesSteps& steps, double* state);
void bloch_backward(const SeriesSteps& steps, double* costate, double* sensitivity);

/// The ket of two levels, with dense matrices. A lone run has its four coordinates in the lanes and
/// stays in registers; only such a run can go back, and its history has a layout of its own.
void qubit_forward(const SeriesSteps& steps, double* state);
void qubit_backward(const SeriesSteps& steps, double* costate, double* sensitivity);

}  // namespace qestim::detail
