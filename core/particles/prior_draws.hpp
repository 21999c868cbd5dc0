#pragma once

#include <vector>

#include "core/bayes/grid.hpp"
#include "core/numerics/random.hpp"

namespace qestim::detail {

/// Places in the unit cube that stands for a grid's ranges, and the density that they come from.
struct CubeDraws {
  RealMatrix places;
  RealVector log_densities;
};

/// Uniform, but on an axis of positive values over several decades half are uniform in the
/// logarithm, as the prior of a rate often is.
[[nodiscard]] CubeDraws draw_in_cube(const Grid& grid, Index count, Random& random);

/// `count` indices, rising, each as often as its weight deserves. `offset` is from 0 to 1.
[[nodiscard]] std::vector<Index> systematic_picks(RealVector weights, Index count, double offset);

}  // namespace qestim::detail
