#pragma once

#include "core/model/model.hpp"

// The seconds that figures of one state take on one core of the benchmarks' machine.

namespace qestim::detail {

struct StateSize {
  double dimension;
  double unknowns;
  bool is_ket;
  /// For a state in blocks, `dimension` is that of the largest, and all hold so many times as much.
  double blocks = 1;

  /// Of the state that is measured.
  [[nodiscard]] static StateSize of(const Model& model, bool is_ket);

  [[nodiscard]] double entries() const {
    return is_ket ? dimension : blocks * dimension * dimension;
  }
  /// Of the state, or of one derivative.
  [[nodiscard]] double matrix_bytes() const { return 16 * entries(); }
};

/// Of the eigenvalues alone of a Hermitian matrix.
[[nodiscard]] double eigenvalue_seconds(double dimension);
[[nodiscard]] double quantum_fisher_seconds(const StateSize& state);
/// Beside the state itself: its eigenvectors, and each derivative and its SLD in their frame.
[[nodiscard]] double quantum_fisher_bytes(const StateSize& state);
/// The same for `sld_figures` on each of so many ranks.
[[nodiscard]] double reported_fisher_bytes(const StateSize& state, double ranks);
[[nodiscard]] double classical_fisher_seconds(const StateSize& state, const DetectorCost& detector);

}  // namespace qestim::detail
