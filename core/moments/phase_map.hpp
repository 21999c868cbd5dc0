#pragma once

#include <functional>
#include <optional>

#include "core/dynamics/propagator.hpp"

namespace qestim::detail {

/// Linear maps that multiply each entry of a density matrix, in one basis, by a number of its own.
/// The moments under a phase are such maps, however many points the grid has.
class PhaseMap {
 public:
  /// From a ket to the image of its projector under each map, as a state and its derivatives.
  using Images = std::function<StateJet(const StateJet&)>;

  /// One ket with equal entries shows all the numbers, and a random one whether the maps are of
  /// this kind. An empty `basis` stands for the levels. `sizes` has a bound on each map's numbers.
  [[nodiscard]] static std::optional<PhaseMap> fit(const Images& images, const Matrix& basis,
                                                   Index dimension, const RealVector& sizes);

  [[nodiscard]] StateJet apply(const StateJet& probe) const;
  /// Gives the derivative by the probe's density matrix.
  [[nodiscard]] Matrix apply_adjoint(const Costate& costate) const;

 private:
  explicit PhaseMap(Matrix basis) : basis_(std::move(basis)) {}
  [[nodiscard]] Matrix into_basis(const Matrix& matrix) const;
  [[nodiscard]] Matrix out_of_basis(const Matrix& matrix) const;

  Matrix basis_;
  StateJet factors_;
};

/// The basis in which a model without unknowns is such a map both at its nominal values and at
/// `other_values`, if one is quickly found.
[[nodiscard]] std::optional<Matrix> find_phase_basis(const Model& model,
                                                     const std::vector<double>& other_values);

}  // namespace qestim::detail
