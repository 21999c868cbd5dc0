#pragma once

#include "core/model/model.hpp"

// Rough sizes of what a model does, from a few sampled times.

namespace qestim::detail {

/// About half the largest spread of its eigenvalues.
[[nodiscard]] double typical_norm(const TimedOperator& op, const Model& model);

/// How fast each part of the Hamiltonian can turn a state, in radians per unit of time.
struct TurningRates {
  double drift = 0;
  /// The highest angular frequency of the terms in t.
  double wave = 0;
  /// At unit amplitude.
  std::vector<double> controls;
};
[[nodiscard]] TurningRates turning_rates(const Model& model);

/// The sizes of the terms that add up to the state's derivatives, and so set their rounding error.
struct DerivativeSizes {
  /// Per unknown: those of the probe and the channels, and those gained per unit of time.
  std::vector<double> at_once;
  std::vector<double> per_time;
  /// Of the dissipative part of the generator.
  double decay_rate = 0;
};
[[nodiscard]] DerivativeSizes derivative_sizes(const Model& model, const Design& design);

}  // namespace qestim::detail
