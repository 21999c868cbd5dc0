#pragma once

#include <cstdint>
#include <optional>

#include "core/numerics/types.hpp"
#include "parallel/world.hpp"

namespace qestim::detail {

/// Shares so many trials of the search for a SIC fiducial over the ranks. The first trial that
/// succeeds wins, so the result is the same on every rank and at any rank count. Collective.
[[nodiscard]] std::optional<Vector> search_sic(const World& world, Index dimension,
                                               std::uint64_t seed, std::uint32_t trials);

}  // namespace qestim::detail
