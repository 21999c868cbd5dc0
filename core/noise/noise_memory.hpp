#pragma once

#include "core/noise/frequency_rule.hpp"

// What a field remembers of a signal v: the integral of C(t - s) v(s) over all s < t, with C its
// correlation. Time is cut into cells on which v is a polynomial, and each frequency is integrated
// against that exactly (Filon's method), so the cells need not resolve the band. One running sum
// per frequency makes the work linear in the cells.

namespace qestim::detail {

inline constexpr Index kMostCellNodes = 16;

struct SignalCell {
  double length;
  /// The Legendre polynomials that describe a signal on it.
  Index nodes;
};

/// A signal has a row per component, and a column per polynomial of each cell in turn. Rows come
/// order by order: those of the value, and then those of its derivative by each unknown.
struct Memory {
  /// The integrals against those polynomials, in the shape of the signal.
  RealMatrix moments;
  /// The values where the cells meet, with the first start and the last end.
  RealMatrix at_edges;
};

[[nodiscard]] Memory memory_of_past(std::span<const SignalCell> cells, const FrequencyRule& rule,
                                    const RealMatrix& signal);
/// The same over all s > t, which is the adjoint.
[[nodiscard]] Memory memory_of_future(std::span<const SignalCell> cells, const FrequencyRule& rule,
                                      const RealMatrix& signal);
/// From df/d(the moments of the past), gives df/d(the rule's weights).
[[nodiscard]] RealMatrix slopes_by_weights(std::span<const SignalCell> cells,
                                           const FrequencyRule& rule, const RealMatrix& signal,
                                           const RealMatrix& by_moments);

/// The squared modulus of the signal's Fourier integral, summed over its rows.
[[nodiscard]] RealVector fourier_power(std::span<const SignalCell> cells,
                                       const RealVector& frequencies, const RealMatrix& signal);

/// Turns the values of a signal at each cell's Gauss points into its polynomials; and the adjoint.
[[nodiscard]] RealMatrix to_polynomials(std::span<const SignalCell> cells,
                                        const RealMatrix& values);
[[nodiscard]] RealMatrix from_moments(std::span<const SignalCell> cells, const RealMatrix& moments);

}  // namespace qestim::detail
