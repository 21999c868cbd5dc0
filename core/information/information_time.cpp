#include "core/information/information_time.hpp"

namespace qestim::detail {

// A reduction to tridiagonal form and products go as d^3; the tridiagonal problem goes as d^2.

double eigenvalue_seconds(double dimension) {
  return 1e-9 * dimension * dimension * (40 + 0.25 * dimension);
}

double quantum_fisher_seconds(const StateSize& state) {
  const double d = state.dimension;
  const double u = state.unknowns;
  if (state.is_ket) return 1e-9 * (20 + 2 * d * u * (2 + u));
  if (d == 2) return 1e-9 * (60 + 40 * u);
  return 1e-9 * d * d * (70 + 8 * u + d * (0.5 + 0.25 * u));
}

double quantum_fisher_bytes(const StateSize& state) {
  return state.matrix_bytes() * (state.is_ket ? state.unknowns : 2.5 + 2 * state.unknowns);
}

double classical_fisher_seconds(const StateSize& state, const DetectorCost& detector) {
  return 1e-9 * (1 + state.unknowns) *
         (10 * detector.outcomes + 0.12 * detector.multiply_adds(state.is_ket));
}

}  // namespace qestim::detail
