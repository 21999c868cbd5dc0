#pragma once

#include "core/blocks/block_state.hpp"
#include "core/operators/detector.hpp"

// The forms in which a Detector holds its elements. Only its own code includes this.

namespace qestim::detail {

/// Within a factor sqrt(2) of the modulus, without a root.
struct Magnitude {
  double operator()(Complex z) const { return std::abs(z.real()) + std::abs(z.imag()); }
};

/// The "size" of a sum is the sum of the magnitudes of its terms, which its rounding scales with.
class Elements {
 public:
  using Column = Eigen::Ref<RealVector>;
  using Weights = Eigen::Ref<const RealVector>;

  Elements(Index dimension, RealVector traces)
      : dimension_(dimension), traces_(std::move(traces)) {}
  virtual ~Elements() = default;

  [[nodiscard]] Index dimension() const { return dimension_; }
  [[nodiscard]] Index outcomes() const { return traces_.size(); }
  [[nodiscard]] const RealVector& traces() const { return traces_; }
  [[nodiscard]] virtual DetectorCost cost() const = 0;

  [[nodiscard]] virtual Matrix element(Index outcome) const = 0;
  /// Those of these outcomes, or an empty matrix if the elements are not of rank one.
  [[nodiscard]] virtual Matrix vectors(std::span<const Index> outcomes) const = 0;
  [[nodiscard]] virtual std::shared_ptr<const Elements> only(
      std::span<const Index> outcomes) const = 0;

  /// Tr(M_y A) and its size, for a Hermitian A.
  virtual void read_matrix(const Matrix& a, Column values, Column sizes) const = 0;
  /// Adds sum_y weights[y] M_y.
  virtual void add_weighted(const Weights& weights, Matrix& sum) const = 0;

  /// The same two for a matrix of a packed state. As they stand, they go through one matrix.
  virtual void read_blocks(const SharedBlocks& blocks, const Matrix& a, Column values,
                           Column sizes) const;
  virtual void add_weighted_blocks(const SharedBlocks& blocks, const Weights& weights,
                                   Matrix& sum) const;

  /// Leaves Re(x' M_y ket) in the values and its size in the errors, where x is the ket and then
  /// each derivative. The first column of `readings.sizes` gets the length of M_y ket.
  virtual void read_ket(const StateJet& state, Readings& readings) const = 0;
  /// As a Detector's, but it adds to `gradient`.
  virtual void pull_back_ket(const StateJet& state, const Readings& readings,
                             const RealMatrix& by_values, StateJet& gradient) const = 0;

 private:
  Index dimension_;
  RealVector traces_;
};

[[nodiscard]] std::shared_ptr<const Elements> make_matrix_elements(Povm matrices);
[[nodiscard]] std::shared_ptr<const Elements> make_sparse_elements(
    Index dimension, std::vector<Detector::Entries> elements);
[[nodiscard]] std::shared_ptr<const Elements> make_vector_elements(Matrix vectors);
[[nodiscard]] std::shared_ptr<const Elements> make_level_elements(Index dimension,
                                                                  std::vector<Index> levels);
[[nodiscard]] std::shared_ptr<const Elements> make_orbit_elements(const Vector& fiducial);

}  // namespace qestim::detail
