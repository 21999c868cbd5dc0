#pragma once

#include <optional>

#include "core/bayes/posterior.hpp"

namespace qestim::detail {

/// Adds the log likelihood of a record of outcomes, all from one measurement, to a posterior. Only
/// their counts enter, so the cost of a point does not grow with their number. Returns the first
/// round after which no point is left possible, if there is one. Collective.
[[nodiscard]] std::optional<std::size_t> add_outcomes(std::span<const int> outcomes,
                                                      StateFamily& family, const Povm& povm,
                                                      const Grid& grid, const Team& team,
                                                      Posterior& posterior);

}  // namespace qestim::detail
