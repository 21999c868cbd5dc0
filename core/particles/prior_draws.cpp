#include "core/particles/prior_draws.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace qestim::detail {

CubeDraws draw_in_cube(const Grid& grid, Index count, Random& random) {
  constexpr double kLeastRatio = 100;
  CubeDraws draws{RealMatrix(grid.unknowns(), count), RealVector::Zero(count)};
  for (Index a = 0; a < grid.unknowns(); ++a) {
    const double from = grid.axes()[a].from();
    const double to = grid.axes()[a].to();
    for (Index k = 0; k < count; ++k) draws.places(a, k) = random.uniform();
    if (!(from > 0 && to > kLeastRatio * from)) continue;
    const double span = std::log(to) - std::log(from);
    const double least = from / (to - from);
    for (Index k = 0; k < count; ++k) {
      double& place = draws.places(a, k);
      if (random.uniform() < 0.5) place = std::min(1.0, least * std::expm1(span * place));
      draws.log_densities[k] += std::log((1 + 1 / (span * (least + place))) / 2);
    }
  }
  return draws;
}

std::vector<Index> systematic_picks(RealVector weights, Index count, double offset) {
  std::partial_sum(weights.begin(), weights.end(), weights.begin());
  const double total = weights[weights.size() - 1];
  std::vector<Index> picks(count);
  Index parent = 0;
  for (Index k = 0; k < count; ++k) {
    while (weights[parent] < std::min(total, (double(k) + offset) * total / double(count)))
      ++parent;
    picks[k] = parent;
  }
  return picks;
}

}  // namespace qestim::detail
