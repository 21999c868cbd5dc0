#pragma once

#include "core/bayes/grid_bounds.hpp"
#include "core/bayes/grid_check.hpp"

namespace qestim::detail {

struct CheckedBounds {
  BayesFindings findings;
  /// In the order of the quantities. That of a matrix is the largest of an entry, relative to the
  /// root of the two diagonal entries in its row and column; infinite entries do not count.
  GridErrors errors;
};

/// As `grid_bounds`, with the grid's errors and a warning if they matter. The grid must be equally
/// spaced, and the states and the bias must exist between its points. Collective.
[[nodiscard]] CheckedBounds checked_grid_bounds(const Prior& prior, StateFamily& family,
                                                const BayesRequest& request, const Team& team);

}  // namespace qestim::detail
