#include "core/information/information_time.hpp"

namespace qestim::detail {

StateSize StateSize::of(const Model& model, bool is_ket) {
  const SharedBlocks blocks = is_ket ? nullptr : model.final_blocks();
  const auto d = static_cast<double>(blocks ? blocks->rows(0) : model.final_dimension());
  return {d, static_cast<double>(model.unknowns.size()), is_ket, model.final_entries() / (d * d)};
}

// A reduction to tridiagonal form and products go as d^3; the tridiagonal problem goes as d^2.

double eigenvalue_seconds(double dimension) {
  return 1e-9 * dimension * dimension * (40 + 0.25 * dimension);
}

double quantum_fisher_seconds(const StateSize& state) {
  const double d = state.dimension;
  const double u = state.unknowns;
  if (state.is_ket) return 1e-9 * (20 + 2 * d * u * (2 + u));
  if (d == 2) return 1e-9 * (60 + 40 * u);
  return 1e-9 * state.entries() * (70 + 8 * u + d * (0.5 + 0.25 * u));
}

double quantum_fisher_bytes(const StateSize& state) {
  return state.matrix_bytes() * (state.is_ket ? state.unknowns : 2.5 + 2 * state.unknowns);
}

double reported_fisher_bytes(const StateSize& state, double ranks) {
  if (state.is_ket) return quantum_fisher_bytes(state);
  const double matrix = state.matrix_bytes() / state.blocks;
  if (state.blocks > 1) return matrix * (5 + 3 * state.unknowns);
  return matrix * std::max(3.5, 2 + state.unknowns) / ranks;
}

double classical_fisher_seconds(const StateSize& state, const DetectorCost& detector) {
  return 1e-9 * (1 + state.unknowns) *
         (10 * detector.outcomes + 0.12 * detector.multiply_adds(state.is_ket));
}

}  // namespace qestim::detail
