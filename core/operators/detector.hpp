#pragma once

#include <memory>
#include <span>
#include <string>

#include "core/numerics/types.hpp"

namespace qestim::detail {

/// What a measurement makes of a state. Each table has a row for each outcome; its columns are the
/// probability, and then the derivative of that by each unknown.
struct Readings {
  RealMatrix values;
  /// A value below its error cannot be told from zero.
  RealMatrix errors;

  /// Work space, which `pull_back` reads again.
  Matrix images;
  RealMatrix sizes;
};

/// The derivative of a real function by the elements of a measurement. That by element y is
/// sum_c weights(y, c) S_c, where S_0 is the density matrix of `state` and the other S_c are its
/// derivatives. No weights means zero.
struct DetectorSlope {
  const StateJet* state = nullptr;
  RealMatrix weights;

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

  [[nodiscard]] double multiply_adds(bool is_ket) const {
    return is_ket ? ket_multiply_adds : matrix_multiply_adds;
  }
  /// With the tables of a classical Fisher matrix.
  [[nodiscard]] double bytes_in_use(double unknowns) const;
};

class Elements;

/// A measurement: the map from a state to the probabilities of its outcomes, and the adjoint of
/// that map. It holds its elements M_y in the least room that their form allows, and measures a ket
/// as a ket. Copies share the elements. Nothing here checks that they make a POVM.
class Detector {
 public:
  /// No measurement, which has no outcomes and can do nothing else.
  Detector() = default;
  Detector(Povm elements);  // NOLINT(google-explicit-constructor): a POVM is a measurement.
  /// M_y = v v' for each column v.
  [[nodiscard]] static Detector of_vectors(Matrix vectors);
  /// Tells which level the system is in.
  [[nodiscard]] static Detector of_levels(Index dimension);
  /// The Weyl-Heisenberg orbit of a normalised ket, in the order of `sic_povm`.
  [[nodiscard]] static Detector of_orbit(const Vector& fiducial, std::string caveat = {});

  [[nodiscard]] bool empty() const { return elements_ == nullptr; }
  /// The number of outcomes.
  [[nodiscard]] std::size_t size() const;
  [[nodiscard]] Index dimension() const;
  [[nodiscard]] DetectorCost cost() const;
  /// What a user of its figures must be warned of; mostly nothing.
  [[nodiscard]] const std::string& caveat() const { return caveat_; }

  void read(const StateJet& state, Readings& readings) const;
  /// Follows `read`. From the derivative of a real function by the values to that by the state.
  void pull_back(const StateJet& state, const Readings& readings, const RealMatrix& by_values,
                 StateJet& gradient) const;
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
  std::string caveat_;
};

}  // namespace qestim::detail
