#pragma once

#include "core/dynamics/propagator.hpp"

namespace qestim::detail {

/// A slow propagation cut into legs, between which it can be saved. The cuts follow from counted
/// operations, so the result does not depend on whether or where it was stopped.
struct SavePoints {
  /// The duration has so many equal parts, whose edges include those of the model's own steps.
  Index parts = 1;
  Index parts_per_leg = 1;

  /// The end of the leg that `time` is in, or starts.
  [[nodiscard]] double end_after(double time, double duration) const;
  [[nodiscard]] bool is_cut() const { return parts_per_leg < parts; }
};

/// Legs of about a second where cutting costs next to nothing, and longer ones where it does
/// not.
[[nodiscard]] SavePoints plan_save_points(const Model& model, const SolverOptions& options,
                                          const Shot& shot);

}  // namespace qestim::detail
