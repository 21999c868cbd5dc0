#pragma once

#include "core/numerics/types.hpp"

namespace qestim::testing {

/// Seeded random objects.
class RandomStates {
 public:
  explicit RandomStates(std::uint64_t seed) : seed_(seed) {}

  Matrix matrix(Index rows, Index columns);
  Matrix unitary(Index dimension);
  RealMatrix weight(Index unknowns, Index rank);
  Povm povm(Index dimension, Index outcomes);
  /// Factors T and d_a T of rho = T T' / Tr T T'.
  std::vector<Matrix> factors(Index dimension, Index rank, Index unknowns);
  StateJet state(Index dimension, Index rank, Index unknowns);

 private:
  std::uint64_t seed_;
  std::uint32_t draws_ = 0;
};

/// A single column gives a ket if `as_ket`.
StateJet state_of(const std::vector<Matrix>& factors, bool as_ket = false);
StateJet turned(const StateJet& state, const Matrix& unitary);

/// rho = (I + r.sigma) / 2, with the first `unknowns` components of r unknown.
StateJet qubit(double x, double y, double z, Index unknowns);

Matrix product(const Matrix& left, const Matrix& right);
/// |found - expected| / |expected|.
double distance(const Matrix& found, const Matrix& expected);
double distance(const RealMatrix& found, const RealMatrix& expected);
double least_eigenvalue_of(const RealMatrix& matrix);

}  // namespace qestim::testing
