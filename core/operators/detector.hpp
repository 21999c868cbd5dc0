#pragma once

#include <memory>
#include <span>
#include <string>

#include "core/numerics/sparse.hpp"
#include "core/operators/readout.hpp"

namespace qestim::detail {

/// The derivative of a real function by the numbers of a measurement. That by element y is
/// sum_c weights(y, c) S_c, where S_0 is the density matrix of `state` and the other S_c are its
/// derivatives. No weights means zero. For an observable, see `Detector::slope_along`.
struct DetectorSlope {
  const StateJet* state = nullptr;
  RealMatrix weights;
  ReadoutNumbers readout = {};

  /// A S_c. A ket stays a ket.
  [[nodiscard]] Matrix times_part(const Matrix& a, Index part) const;
};

/// What a measurement costs, known before it is built.
struct DetectorCost {
  double outcomes = 0;
  double bytes = 0;
  /// To read a state or one of its derivatives.
  double ket_multiply_adds = 0;
  double matrix_multiply_adds = 0;
  bool is_rank_one = false;

  [[nodiscard]] static DetectorCost of_matrices(double dimension, double outcomes);
  [[nodiscard]] static DetectorCost of_vectors(double dimension, double outcomes);
  [[nodiscard]] static DetectorCost of_orbit(double dimension);

  /// `outcomes` stays that of the POVM.
  [[nodiscard]] DetectorCost with(const Readout& readout) const;

  [[nodiscard]] double multiply_adds(bool is_ket) const {
    return is_ket ? ket_multiply_adds : matrix_multiply_adds;
  }
  /// With the tables of a classical Fisher matrix.
  [[nodiscard]] double bytes_in_use(double unknowns) const;
};

class Elements;
class Observable;

/// A measurement: the map from a state to the probabilities of its outcomes, and the adjoint of
/// that map. It holds its elements M_y in the least room that their form allows, and measures a ket
/// as a ket. Copies share the elements. Nothing here checks that they make a POVM. A readout may
/// stand behind them, or an observable in their place.
class Detector {
 public:
  /// No measurement, which has no outcomes and can do nothing else.
  Detector() = default;
  Detector(Povm elements);  // NOLINT(google-explicit-constructor): a POVM is a measurement.
  /// M_y = v v' for each column v.
  [[nodiscard]] static Detector of_vectors(Matrix vectors);
  /// Each element by its entries that are not zero.
  using Entries = std::vector<Eigen::Triplet<Complex>>;
  [[nodiscard]] static Detector of_entries(Index dimension, std::vector<Entries> elements);
  /// Tells which level the system is in.
  [[nodiscard]] static Detector of_levels(Index dimension);
  /// The Weyl-Heisenberg orbit of a normalised ket, in the order of `sic_povm`.
  [[nodiscard]] static Detector of_orbit(const Vector& fiducial, std::string caveat = {});
  /// Only the mean of this Hermitian operator is used. It has no elements, and no likelihood.
  [[nodiscard]] static Detector of_observable(const SparseMatrix& op);
  /// The same elements before another readout, which must fit them.
  [[nodiscard]] Detector with(Readout readout) const;
  /// With the readout that it has at these values of the unknowns.
  [[nodiscard]] Detector at(const RealVector& point, bool with_derivatives) const {
    return with(readout_.at(point, with_derivatives));
  }

  [[nodiscard]] bool empty() const { return elements_ == nullptr && !is_observable(); }
  [[nodiscard]] bool is_observable() const { return observable_ != nullptr; }
  [[nodiscard]] const Readout& readout() const { return readout_; }
  /// What it reports counts from 0 to one less than this, but for the tail of a count.
  [[nodiscard]] Index outcomes() const;
  /// The one that a row of its readings stands for.
  [[nodiscard]] Index outcome_of(Index row) const { return readout_.outcome_of(row); }
  /// The number of elements; 1 for an observable.
  [[nodiscard]] std::size_t size() const;
  [[nodiscard]] Index dimension() const;
  [[nodiscard]] DetectorCost cost() const;
  /// What a user of its figures must be warned of; mostly nothing.
  [[nodiscard]] const std::string& caveat() const { return caveat_; }

  void read(const StateJet& state, Readings& readings) const;
  /// Follows `read`. From the derivative of a real function by the values to those by the state and
  /// by the detector's own numbers.
  void pull_back(const StateJet& state, const Readings& readings, const RealMatrix& by_values,
                 StateJet& gradient, DetectorSlope& slope) const;
  /// How that function changes when the element of this outcome, or the observable, does so by the
  /// Hermitian `change`. For the readout's numbers, see `ReadoutNumbers::along`.
  [[nodiscard]] double slope_along(const DetectorSlope& slope, Index outcome,
                                   const SparseMatrix& change) const;
  /// Follows `read`. For each row, about the x^2 in its first value along a derivative of the
  /// state.
  [[nodiscard]] RealVector growths(const Readings& readings, const StateJet& state,
                                   Index unknown) const;

  // The rest is about the elements alone, without the readout.

  void read_elements(const StateJet& state, Readings& readings) const;
  /// Tr(M_y A) for a Hermitian matrix A, or v' M_y v for a column v.
  [[nodiscard]] RealVector expectations(const Matrix& a) const;
  [[nodiscard]] const RealVector& traces() const;
  /// sum_y weights[y] M_y.
  [[nodiscard]] Matrix weighted_sum(const RealVector& weights) const;

  /// Some outcomes alone, in this order.
  [[nodiscard]] Detector only(std::span<const Index> outcomes) const;
  /// U' M_y U.
  [[nodiscard]] Detector rotated(const Matrix& unitary) const;

  // For files and for callers outside the engine: matrices may take far more room.
  [[nodiscard]] Matrix element(Index outcome) const;
  [[nodiscard]] Povm elements() const;
  /// As in `of_vectors`; empty if the elements are held as matrices.
  [[nodiscard]] Matrix vectors() const;

 private:
  explicit Detector(std::shared_ptr<const Elements> elements) : elements_(std::move(elements)) {}

  std::shared_ptr<const Elements> elements_;
  std::shared_ptr<const Observable> observable_;
  Readout readout_;
  std::string caveat_;
};

}  // namespace qestim::detail
