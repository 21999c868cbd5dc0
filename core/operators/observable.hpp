#pragma once

#include "core/numerics/sparse.hpp"
#include "core/operators/readings.hpp"

namespace qestim::detail {

/// A Hermitian operator O of which only the mean m is used. Error propagation gives the information
/// d_a m d_b m / variance, which has the form of one outcome's dp dp / p. All is computed from
/// A = O - m, so that a large mean costs no digits.
class Observable {
 public:
  explicit Observable(const SparseMatrix& op);

  [[nodiscard]] Index dimension() const { return diagonal_.size(); }
  [[nodiscard]] double entries() const { return double(rest_.nonZeros() + diagonal_.size()); }

  /// As a Detector's.
  void read(const StateJet& state, Readings& readings) const;
  void pull_back(const StateJet& state, const Readings& readings, const RealMatrix& by_values,
                 StateJet& gradient) const;
  /// How a function with the derivative `by_values` changes when O does so by `change`.
  [[nodiscard]] double slope_along(const StateJet& state, const RealMatrix& by_values,
                                   const SparseMatrix& change) const;
  /// The x^2 in the variance along this derivative of the state, in units of A's size.
  [[nodiscard]] double growth(const Readings& readings, const Matrix& derivative) const;
  /// The same from the packed square of the derivative.
  [[nodiscard]] double growth_from_square(const Readings& readings, const StateJet& square) const;

 private:
  /// A, with `shift` for m.
  [[nodiscard]] SparseMatrix shifted(double shift) const;
  void read_blocks(const StateJet& state, Readings& readings) const;
  /// Re Tr(A rho), or the same of a ket.
  [[nodiscard]] double mean_in(const StateJet& state, double shift) const;
  /// A X, with `shift` for m.
  [[nodiscard]] Matrix image_of(const Matrix& x, double shift) const;
  /// Tr A^2.
  [[nodiscard]] double squared_size(double shift) const;
  /// Re Tr(A X), and the sum of the magnitudes of its terms.
  [[nodiscard]] std::pair<double, double> trace_with(const Matrix& x, double shift) const;
  void read_ket(const StateJet& state, Readings& readings) const;

  RealVector diagonal_;
  SparseMatrix rest_;
};

}  // namespace qestim::detail
