#pragma once

#include "core/numerics/products.hpp"

namespace qestim::detail {

/// A state in its own eigenbasis. One frame can serve many states in turn without allocating.
struct Eigenframe {
  /// Rising. Exactly zero where an eigenvalue cannot be told from zero.
  RealVector values;
  /// The absolute error of each eigenvalue.
  RealVector errors;
  /// Orthonormal columns. For a ket they span only the ket and its derivatives.
  Matrix vectors;
  /// The derivatives of the density matrix, in this basis.
  std::vector<Matrix> derivatives;
  /// The error of the derivatives, relative to their norm.
  double blur = 0;

  void assign(const StateJet& state);
  /// Drops the part of the kernel that no derivative connects to the support.
  void trim_kernel();

  [[nodiscard]] Index size() const { return values.size(); }
  /// The number of positive eigenvalues, which come last.
  [[nodiscard]] Index rank() const { return (values.array() > 0).count(); }

  /// `original` = V `op` V'. The two may be one object.
  void to_original(const Matrix& op, Matrix& original, Symmetry symmetry = Symmetry::kHermitian);

  /// Given the derivative of a function by rho and its derivatives, written in this basis, writes
  /// its derivative by `state`, which may be a ket.
  void pull_back(const StateJet& in_frame, const StateJet& state, StateJet& gradient);

 private:
  void assign_ket(const StateJet& state);
  void diagonalise(const Matrix& rho, double noise);
  bool diagonalise_graded(const Matrix& rho, double noise);

  Matrix scratch_;
};

/// The density matrix and its derivatives, whether or not `state` is a ket.
[[nodiscard]] StateJet as_density(const StateJet& state);

}  // namespace qestim::detail
