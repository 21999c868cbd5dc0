#pragma once

#include "core/operators/operator.hpp"
#include "core/states/exact_spectrum.hpp"

// Derivatives of exp(A) are sums over its eigenbasis, with divided differences of exp as weights:
// Daleckii and Krein, Amer. Math. Soc. Transl. 47, 1 (1965). Each change of A is first shifted by a
// multiple of the identity so that its mean is zero. No weight is then a difference from 1, and all
// keep their relative accuracy however cold the state is.

namespace qestim::detail {

/// exp(A) / Tr exp(A), for A = -H/T.
class ThermalState {
 public:
  ThermalState(const OperatorJet& exponent, std::size_t unknowns);

  /// With its exact spectrum.
  [[nodiscard]] StateJet jet() const;
  /// Of A + s `direction`: the slope of the jet by s.
  [[nodiscard]] StateJet slope(const OperatorJet& direction) const;

 private:
  /// In the eigenbasis, less its mean.
  [[nodiscard]] Matrix centred(const Operator& change) const;
  [[nodiscard]] Matrix in_original_basis(const Matrix& matrix) const;
  [[nodiscard]] double second_difference(Index i, Index j, Index k) const;
  /// The part of the second derivative of exp(A) that is of first order in two changes.
  [[nodiscard]] Matrix mixed_term(const Matrix& one, const Matrix& other) const;

  /// The logarithms of the weights, rising, and the divided differences of exp between them.
  RealVector logarithms_;
  RealMatrix differences_;
  std::shared_ptr<ExactSpectrum> spectrum_;
  std::vector<Matrix> changes_;
  /// The eigenvectors again, if they are sparse; else empty.
  SparseMatrix sparse_vectors_;
};

}  // namespace qestim::detail
