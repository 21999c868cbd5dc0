#pragma once

#include <cmath>

#include "core/model/model.hpp"

namespace qestim::detail {

/// What a pulse must meet as it is sent, beside the bounds of each amplitude.
struct PulseLimits {
  /// In each segment, the root sum of squares of these operators' amplitudes is at most `limit`.
  struct Radius {
    std::vector<Index> operators;
    double limit;
  };

  /// The coefficients of each amplitude as a Spline; 0 leaves every segment free.
  Index splines = 0;
  /// Of the coefficients, or else of the segments.
  bool zero_ends = false;
  std::vector<Radius> radii = {};
  /// Of the integral of the summed squares.
  double energy = HUGE_VAL;

  [[nodiscard]] bool has_energy() const { return std::isfinite(energy); }
  [[nodiscard]] bool is_empty() const {
    return splines == 0 && !zero_ends && radii.empty() && !has_energy();
  }
  /// The bounds of an operator, and no wider than its radii allow.
  [[nodiscard]] Interval narrowed(Index control, Interval bounds) const {
    for (const Radius& radius : radii) {
      if (std::ranges::count(radius.operators, control) == 0) continue;
      bounds = {std::clamp(-radius.limit, bounds.lower, bounds.upper),
                std::clamp(radius.limit, bounds.lower, bounds.upper)};
    }
    return bounds;
  }
};

}  // namespace qestim::detail
