#pragma once

#include "core/numerics/types.hpp"

namespace qestim::detail {

/// The eigenbasis of a state whose small eigenvalues are known better than its entries can hold
/// them, as those of a cold Gibbs state are.
struct ExactSpectrum {
  /// Rising, each to its own relative accuracy.
  RealVector values;
  Matrix vectors;
  /// Those of the density matrix, in this basis.
  std::vector<Matrix> derivatives;
};

/// That with the state that it belongs to, which any change of the state's entries disowns.
struct SealedSpectrum {
  std::shared_ptr<const ExactSpectrum> spectrum;
  std::size_t fingerprint;
};

/// Gives `state` the spectrum of `known`, if the two are the same to rounding.
void adopt_spectrum(const StateJet& known, StateJet& state);
void seal_spectrum(std::shared_ptr<const ExactSpectrum> spectrum, StateJet& state);
/// Null unless the state has one that still holds.
[[nodiscard]] const ExactSpectrum* exact_spectrum(const StateJet& state);

}  // namespace qestim::detail
