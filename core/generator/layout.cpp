#include "core/generator/layout.hpp"

#include <algorithm>

#include "core/blocks/block_state.hpp"

namespace qestim::detail {
namespace {

void encode_row(const Layout& layout, const Matrix& matrix, Index row, RealJet& jet) {
  if (layout.blocks) {
    const Index count = layout.tier_size();
    jet.row(row).head(count) = RealVector::Map(coordinates_of(matrix), count);
    return;
  }
  if (!layout.ket) return write_hermitian(matrix, &jet(row, 0), jet.rows());
  for (Index i = 0; i < layout.dimension; ++i) {
    jet(row, 2 * i) = matrix(i, 0).real();
    jet(row, 2 * i + 1) = matrix(i, 0).imag();
  }
}

void decode_row(const Layout& layout, const RealJet& jet, Index row, Matrix& matrix) {
  if (layout.blocks) {
    const Index count = layout.tier_size();
    matrix.resize(1, (count + 1) / 2);
    matrix(matrix.size() - 1) = 0;
    RealVector::Map(coordinates_of(matrix), count) = jet.row(row).head(count);
    return;
  }
  const Index d = layout.dimension;
  if (!layout.ket) return read_hermitian(&jet(row, 0), jet.rows(), d, matrix);
  matrix.resize(d, 1);
  for (Index i = 0; i < d; ++i) matrix(i, 0) = {jet(row, 2 * i), jet(row, 2 * i + 1)};
}

}  // namespace

RealJet Layout::encode(const StateJet& state) const {
  if (blocks && !state.blocks) return encode(packed(state, blocks));
  if (!blocks && state.blocks) return encode(unpacked(state));
  RealJet jet = RealJet::Zero(1 + unknowns, size());
  encode_row(*this, state.rho, 0, jet);
  for (Index a = 0; a < std::ssize(state.drho); ++a) encode_row(*this, state.drho[a], 1 + a, jet);
  return jet;
}

void Layout::decode(const RealJet& jet, StateJet& state) const {
  state.blocks = blocks;
  state.drho.resize(jet.rows() - 1);
  for (Index row = 0; row < jet.rows(); ++row)
    decode_row(*this, jet, row, row == 0 ? state.rho : state.drho[row - 1]);
}

StateJet Layout::decode(const RealJet& jet) const {
  StateJet state;
  decode(jet, state);
  return state;
}

RealJet Layout::encode_probe(const StateJet& probe) const {
  return ket || blocks || !probe.is_ket() ? encode(probe) : encode(density_jet(probe));
}

StateJet Layout::decode_costate(const RealJet& jet, const StateJet& probe) const {
  if (blocks) return pull_back_packing(decode(jet), probe);
  return ket ? decode(jet) : pull_back_density(decode(jet), probe);
}

StateJet density_jet(const StateJet& state) {
  if (!state.is_ket()) return unpacked(state);
  const auto psi = state.rho.col(0);
  StateJet density{psi * psi.adjoint(), {}, state.noise};
  for (const Matrix& derivative : state.drho) {
    const Matrix half = derivative.col(0) * psi.adjoint();
    density.drho.emplace_back(half + half.adjoint());
  }
  return density;
}

StateJet pull_back_density(StateJet costate, const StateJet& state) {
  if (state.blocks) return packed(costate, state.blocks);
  if (!state.is_ket()) return costate;
  const auto psi = state.rho.col(0);
  Vector by_ket = 2 * (costate.rho * psi);
  for (std::size_t a = 0; a < std::min(costate.drho.size(), state.drho.size()); ++a) {
    by_ket += 2 * (costate.drho[a] * state.drho[a].col(0));
  }
  costate.rho = by_ket;
  for (Matrix& by_derivative : costate.drho) by_derivative = Vector(2 * (by_derivative * psi));
  return costate;
}

StateJet density_like(const StateJet& state, const StateJet& other) {
  return state.blocks || other.blocks ? packed(state, other.blocks) : density_jet(state);
}

StateJet final_density(const Model& model, const StateJet& state) {
  const SharedBlocks blocks = model.final_blocks();
  return blocks ? packed(state, blocks) : density_jet(state);
}

StateJet pull_back_final_density(StateJet costate, const StateJet& state) {
  return costate.blocks ? pull_back_packing(std::move(costate), state)
                        : pull_back_density(std::move(costate), state);
}

}  // namespace qestim::detail
