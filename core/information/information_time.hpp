#pragma once

#include "core/operators/detector.hpp"

// The seconds that figures of one state take on one core of the benchmarks' machine.

namespace qestim::detail {

struct StateSize {
  double dimension;
  double unknowns;
  bool is_ket;

  [[nodiscard]] double entries() const { return is_ket ? dimension : dimension * dimension; }
  /// Of the state, or of one derivative.
  [[nodiscard]] double matrix_bytes() const { return 16 * entries(); }
};

/// Of the eigenvalues alone of a Hermitian matrix.
[[nodiscard]] double eigenvalue_seconds(double dimension);
[[nodiscard]] double quantum_fisher_seconds(const StateSize& state);
/// Beside the state itself: its eigenvectors, and each derivative and its SLD in their frame.
[[nodiscard]] double quantum_fisher_bytes(const StateSize& state);
[[nodiscard]] double classical_fisher_seconds(const StateSize& state, const DetectorCost& detector);

}  // namespace qestim::detail
