#pragma once

#include <cstddef>
#include <functional>
#include <tuple>

#include "core/kernels/packed_generator.hpp"
#include "core/kernels/series_table.hpp"

// The hot loops: Taylor series of exp(A) on a state, for several runs at once, one in each lane.
// Every lane takes the terms that its own step needs and does the same arithmetic at any width,
// so a run's result does not depend on its neighbours. `Real` is double or float.

namespace qestim::detail {

/// Some consecutive steps. Every array is aligned to a vector and has the lanes innermost.
template <class Real>
struct SeriesSteps {
  const PackedGenerator* packed;
  /// 1 or `vector_lanes<Real>()`.
  std::size_t lanes;
  std::size_t count;
  /// Per step: each term's coefficient in A, then a bound on the norm of A.
  const Real* drive;
  /// Per step: the state before it. May be null on the way forward.
  Real* history;
  /// Of `series_scratch_size` numbers.
  Real* scratch;
};

template <class Real>
struct SeriesPasses {
  void (*forward)(const SeriesSteps<Real>& steps, Real* state);
  /// Takes `costate` back through the steps. Unless it is null, `sensitivity` receives, per step
  /// and controlled term, the derivative of f by that term's coefficient; only this needs the
  /// history.
  void (*backward)(const SeriesSteps<Real>& steps, Real* costate, Real* sensitivity);
};

template <class Real>
[[nodiscard]] std::size_t vector_lanes();
template <class Real>
[[nodiscard]] std::size_t series_scratch_size(const PackedGenerator& packed, std::size_t lanes,
                                              bool with_gradient);

template <class Real>
[[nodiscard]] SeriesPasses<Real> series_passes(const PackedGenerator& packed, std::size_t lanes);

// That chooses among four kernels, each for the best instruction set of this processor.

using SeriesKernel = std::tuple<SeriesPasses<double>, SeriesPasses<float>>;

/// Any packed generator, with runs in the lanes.
[[nodiscard]] SeriesKernel sparse_kernel();
/// Its sensitivities of one step alone, in all lanes. `partial_sum(k)` gives the costate's partial
/// sum that term k of Horner's rule multiplies.
template <class Real>
using Contraction = void (*)(const SeriesSteps<Real>& steps,
                             const std::function<const Real*(int)>& partial_sum, Real* sensitivity);
template <class Real>
[[nodiscard]] Contraction<Real> sparse_contraction();

/// One run of a packed generator with jet code, with two coordinates of the state and of its
/// derivatives in the lanes. It gives the sparse kernel's very bits.
[[nodiscard]] SeriesKernel jet_kernel();

/// Two levels whose trace is kept. It prepares so many vectors of steps at a time.
[[nodiscard]] SeriesKernel bloch_kernel();
inline constexpr std::size_t kBlochVectors = 8;

/// The ket of two levels, with dense matrices. A lone run has its four coordinates in the lanes and
/// stays in registers, and its history has a layout of its own.
[[nodiscard]] SeriesKernel qubit_kernel();

}  // namespace qestim::detail
