#pragma once

#include <cstdint>
#include <functional>
#include <optional>

#include "core/numerics/types.hpp"
#include "parallel/world.hpp"

namespace qestim::detail {

/// Shares the trials `first` to `last` - 1 of the search for a SIC fiducial over the ranks. The
/// first trial that succeeds wins, so the result is the same on every rank and at any rank count.
/// After each round that fails, `goes_on` hears of the next trial, and must answer alike on every
/// rank. Collective.
[[nodiscard]] std::optional<Vector> search_sic(const World& world, Index dimension,
                                               std::uint64_t seed, std::int64_t first,
                                               std::int64_t last,
                                               const std::function<bool(std::int64_t)>& goes_on);

}  // namespace qestim::detail
