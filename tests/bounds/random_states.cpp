#include "tests/bounds/random_states.hpp"

#include "core/numerics/linalg.hpp"
#include "core/numerics/random.hpp"
#include "core/operators/sun.hpp"

namespace qestim::testing {

Matrix product(const Matrix& left, const Matrix& right) { return left * right; }

Matrix RandomStates::matrix(Index rows, Index columns) {
  detail::Random random(seed_, draws_++);
  Matrix drawn(rows, columns);
  for (Index k = 0; k < drawn.size(); ++k) drawn(k) = {random.normal(), random.normal()};
  return drawn;
}

Matrix RandomStates::unitary(Index dimension) {
  return detail::hermitian_spectrum(matrix(dimension, dimension)).vectors;
}

RealMatrix RandomStates::weight(Index unknowns, Index rank) {
  const Matrix root = matrix(unknowns, rank).real().cast<Complex>();
  return product(root, root.adjoint()).real();
}

Povm RandomStates::povm(Index dimension, Index outcomes) {
  const Matrix isometry = unitary(outcomes).topRows(dimension);
  Povm elements;
  for (Index y = 0; y < outcomes; ++y) {
    elements.push_back(product(isometry.col(y), isometry.col(y).adjoint()));
  }
  return elements;
}

std::vector<Matrix> RandomStates::factors(Index dimension, Index rank, Index unknowns) {
  std::vector<Matrix> drawn;
  for (Index a = 0; a <= unknowns; ++a) drawn.push_back(matrix(dimension, rank));
  return drawn;
}

StateJet RandomStates::state(Index dimension, Index rank, Index unknowns) {
  return state_of(factors(dimension, rank, unknowns));
}

StateJet state_of(const std::vector<Matrix>& factors, bool as_ket) {
  const double norm = factors[0].norm();
  const Matrix root = factors[0] / norm;
  StateJet state{as_ket ? root : product(root, root.adjoint()), {}};
  for (std::size_t a = 1; a < factors.size(); ++a) {
    const double stretch = product(root.adjoint(), factors[a]).trace().real();
    const Matrix slope = (factors[a] - stretch * root) / norm;
    const Matrix half = product(slope, root.adjoint());
    state.drho.push_back(as_ket ? slope : Matrix(half + half.adjoint()));
  }
  return state;
}

StateJet turned(const StateJet& state, const Matrix& unitary) {
  const auto turn = [&](const Matrix& op) {
    return product(product(unitary, op), unitary.adjoint());
  };
  StateJet result{turn(state.rho), {}};
  for (const Matrix& derivative : state.drho) result.drho.push_back(turn(derivative));
  return result;
}

StateJet qubit(double x, double y, double z, Index unknowns) {
  const std::vector<Matrix> pauli = su_generators(2);
  StateJet state{(Matrix::Identity(2, 2) + x * pauli[0] + y * pauli[1] + z * pauli[2]) / 2, {}};
  for (Index a = 0; a < unknowns; ++a) state.drho.emplace_back(pauli[a] / 2);
  return state;
}

double distance(const Matrix& found, const Matrix& expected) {
  if (found.rows() != expected.rows() || found.cols() != expected.cols()) return HUGE_VAL;
  return (found - expected).norm() / expected.norm();
}

double distance(const RealMatrix& found, const RealMatrix& expected) {
  return distance(Matrix(found.cast<Complex>()), Matrix(expected.cast<Complex>()));
}

double least_eigenvalue_of(const RealMatrix& matrix) {
  return detail::symmetric_spectrum(matrix).values[0];
}

}  // namespace qestim::testing
