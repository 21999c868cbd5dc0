#pragma once

#include <optional>

#include "core/bayes/observations.hpp"

namespace qestim::detail {

/// Gives a new posterior the log likelihood of observations. Only the counts of outcomes enter, so
/// the cost of a point does not grow with their number. Returns the first row of the record after
/// which no point is left possible, if there is one. If not, it calls `then` with what a later
/// checkpoint must hold of this work. Collective.
[[nodiscard]] std::optional<std::size_t> add_outcomes(
    const Observations& seen, const Grid& grid, const Team& team, Posterior& posterior,
    const std::function<void(const SectionSource&)>& then = {});

/// Saves a rank's `own` logarithms at `items`, or takes those of them that lie in its `share`.
void keep_likelihoods(const Archive& archive, const std::vector<Stretch>& items, Stretch share,
                      Eigen::Ref<RealVector> own);

}  // namespace qestim::detail
