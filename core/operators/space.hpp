#pragma once

#include <vector>

#include "core/numerics/types.hpp"

namespace qestim::detail {

/// One factor of the Hilbert space. A qubit is a spin of two levels.
struct Site {
  enum class Kind { kSpin, kBoson, kLevels };
  Kind kind;
  Index levels;
};

/// Site 0 is the leftmost Kronecker factor.
using Space = std::vector<Site>;

}  // namespace qestim::detail
