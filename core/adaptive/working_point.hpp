#pragma once

#include <optional>

#include "core/bayes/posterior.hpp"

namespace qestim::detail {

struct WorkingPoint {
  RealVector point;
  /// Tr W F^-1 there.
  double bound = 0;
};

/// The grid point of the least Tr W F^-1, with the classical Fisher matrix of `povm` or, if that is
/// empty, the quantum one. Where a probability vanishes, the classical matrix is 0/0 and its limit
/// counts. Of equal points it takes the nearest to the middle. Nothing if the bound is infinite
/// everywhere. `family` must have derivatives. Collective.
[[nodiscard]] std::optional<WorkingPoint> best_working_point(const Grid& grid, StateFamily& family,
                                                             const Detector& povm,
                                                             const RealMatrix& weight,
                                                             const Team& team);

}  // namespace qestim::detail
