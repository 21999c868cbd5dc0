#pragma once

#include <Eigen/Core>
#include <complex>
#include <vector>

namespace qestim {

using Complex = std::complex<double>;
using Index = Eigen::Index;
using Matrix = Eigen::MatrixXcd;
using Vector = Eigen::VectorXcd;
using RealMatrix = Eigen::MatrixXd;
using RealVector = Eigen::VectorXd;

/// A state and its derivative by each unknown.
struct StateJet {
  /// A density matrix, or a single column: the normalised ket of a pure state.
  Matrix rho;
  /// One per unknown, each of the shape of `rho`.
  std::vector<Matrix> drho;
  /// The absolute error of the entries of `rho` beyond their own rounding. Eigenvalues and
  /// probabilities below it cannot be told from zero.
  double noise = 0;

  [[nodiscard]] bool is_ket() const { return rho.cols() == 1; }
};

/// The elements of a measurement: positive matrices that sum to the identity.
using Povm = std::vector<Matrix>;

}  // namespace qestim
