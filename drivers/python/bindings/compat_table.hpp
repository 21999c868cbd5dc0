#pragma once

#include <span>

#include "core/bayes/bayes.hpp"
#include "core/bayes/prior.hpp"
#include "core/dynamics/family.hpp"
#include "drivers/python/bindings/compat.hpp"

namespace qestim::detail::compat {

/// Of a step: a value this close to a grid point is on it.
inline constexpr double kOnPoint = 1e-9;

[[nodiscard]] Prior tabulated_prior(const PriorTable& table);
/// Where a value lies along an axis, in steps from its first point, as far as the axis reaches.
[[nodiscard]] double place_on(const GridAxis& axis, double value);

/// Square matrices, point after point and row by row, as NumPy holds them.
struct GivenStates {
  Index levels;
  std::span<const Complex> states;
  /// The derivatives at each point, or none.
  std::span<const Complex> slopes;
};

/// A prior and a state at each point of a grid. Between the points the states are interpolated
/// linearly, and beyond the grid the nearest stands in.
class StateTable final : public StateFamily {
 public:
  /// `eps` is as for `cleaned`.
  StateTable(const PriorTable& prior, const GivenStates& given, std::optional<double> eps);

  [[nodiscard]] const Prior& prior() const { return prior_; }
  [[nodiscard]] const Grid& grid() const { return prior_.grid(); }
  /// The integral of the prior, as it was given.
  [[nodiscard]] double mass() const { return mass_; }
  /// What is wrong with the first unphysical state; empty if there is none.
  [[nodiscard]] const std::string& fault() const { return fault_; }
  /// The first point at which `eps` removes information; empty if there is none.
  [[nodiscard]] const std::string& first_loss() const { return first_loss_; }
  [[nodiscard]] StateJet state_at(const RealVector& point);

  void evaluate(const RealMatrix& points, std::vector<StateJet>& states) override;
  [[nodiscard]] Index batch() const override { return levels_ <= 4 ? 128 : 16; }

 private:
  /// Order 0 is the state, and 1 + a its derivative by unknown a.
  [[nodiscard]] Eigen::Map<Matrix> stored(Index point, Index order) {
    return {&jets_(order * levels_ * levels_, point), levels_, levels_};
  }
  [[nodiscard]] bool store_physical_qubit(const GivenStates& given, Index point,
                                          std::optional<double> eps);
  void store(const GivenStates& given, Index point, std::optional<double> eps);
  void interpolate(const double* point, StateJet& state);

  Prior prior_;
  double mass_;
  Index levels_;
  Index derivatives_;
  /// A column for each point.
  Matrix jets_;
  RealVector noise_;
  std::string fault_;
  std::string first_loss_;
  /// The grid points around the last point asked for, and their weights.
  std::vector<std::pair<Index, double>> corners_;
};

}  // namespace qestim::detail::compat
