#include "core/generator/layout.hpp"

#include <algorithm>
#include <numbers>

namespace qestim::detail {
namespace {

constexpr double kRootHalf = std::numbers::sqrt2 / 2;

void encode_row(const Layout& layout, const Matrix& matrix, Index row, RealJet& jet) {
  if (!layout.ket) return Layout::write_hermitian(matrix, &jet(row, 0), jet.rows());
  for (Index i = 0; i < layout.dimension; ++i) {
    jet(row, 2 * i) = matrix(i, 0).real();
    jet(row, 2 * i + 1) = matrix(i, 0).imag();
  }
}

Matrix decode_row(const Layout& layout, const RealJet& jet, Index row) {
  const Index d = layout.dimension;
  Matrix matrix(d, layout.ket ? 1 : d);
  if (!layout.ket) Layout::read_hermitian(&jet(row, 0), jet.rows(), d, matrix);
  for (Index i = 0; layout.ket && i < d; ++i) matrix(i, 0) = {jet(row, 2 * i), jet(row, 2 * i + 1)};
  return matrix;
}

}  // namespace

void Layout::write_hermitian(const Matrix& matrix, double* coordinates, Index stride) {
  const Layout layout{matrix.rows(), 0, false};
  for (Index i = 0; i < layout.dimension; ++i) {
    coordinates[stride * layout.real_part(i, i)] = matrix(i, i).real();
    for (Index j = i + 1; j < layout.dimension; ++j) {
      const Complex entry = (matrix(i, j) + std::conj(matrix(j, i))) * kRootHalf;
      coordinates[stride * layout.real_part(i, j)] = entry.real();
      coordinates[stride * layout.imaginary_part(i, j)] = entry.imag();
    }
  }
}

void Layout::read_hermitian(const double* coordinates, Index stride, Index dimension,
                            Matrix& matrix) {
  const Layout layout{dimension, 0, false};
  matrix.resize(dimension, dimension);
  for (Index i = 0; i < dimension; ++i) {
    matrix(i, i) = coordinates[stride * layout.real_part(i, i)];
    for (Index j = i + 1; j < dimension; ++j) {
      matrix(i, j) = kRootHalf * Complex(coordinates[stride * layout.real_part(i, j)],
                                         coordinates[stride * layout.imaginary_part(i, j)]);
      matrix(j, i) = std::conj(matrix(i, j));
    }
  }
}

RealJet Layout::encode(const StateJet& state) const {
  RealJet jet = RealJet::Zero(1 + unknowns, size());
  encode_row(*this, state.rho, 0, jet);
  for (Index a = 0; a < std::ssize(state.drho); ++a) encode_row(*this, state.drho[a], 1 + a, jet);
  return jet;
}

StateJet Layout::decode(const RealJet& jet) const {
  StateJet state{decode_row(*this, jet, 0), {}};
  state.drho.reserve(jet.rows() - 1);
  for (Index row = 1; row < jet.rows(); ++row) state.drho.push_back(decode_row(*this, jet, row));
  return state;
}

RealJet Layout::encode_probe(const StateJet& probe) const {
  return ket || !probe.is_ket() ? encode(probe) : encode(density_jet(probe));
}

StateJet Layout::decode_costate(const RealJet& jet, const StateJet& probe) const {
  return ket ? decode(jet) : pull_back_density(decode(jet), probe);
}

StateJet density_jet(const StateJet& state) {
  if (!state.is_ket()) return state;
  const auto psi = state.rho.col(0);
  StateJet density{psi * psi.adjoint(), {}, state.noise};
  for (const Matrix& derivative : state.drho) {
    const Matrix half = derivative.col(0) * psi.adjoint();
    density.drho.emplace_back(half + half.adjoint());
  }
  return density;
}

StateJet pull_back_density(StateJet costate, const StateJet& state) {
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

}  // namespace qestim::detail
