#pragma once

#include <algorithm>
#include <span>

#include "core/numerics/types.hpp"

// A nuisance is an unknown that is not wanted. It stays in every Fisher matrix, and has no weight.

namespace qestim::detail {

/// The others of so many unknowns, rising.
[[nodiscard]] inline std::vector<Index> wanted_unknowns(Index unknowns,
                                                        std::span<const Index> nuisances) {
  std::vector<Index> wanted;
  for (Index a = 0; a < unknowns; ++a) {
    if (std::ranges::count(nuisances, a) == 0) wanted.push_back(a);
  }
  return wanted;
}

}  // namespace qestim::detail
