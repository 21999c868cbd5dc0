#pragma once

#include "core/moments/prior_model.hpp"
#include "drivers/values/varied_values.hpp"

namespace qestim::detail {

/// The model of a job that has a prior, with its unknowns as movable values. The result has no
/// points yet. `vary` is the key of the task that asks for it.
[[nodiscard]] PriorModel read_prior_model(const Entry& vary, const Setup& setup,
                                          const VariedValues& values, const VariedParts& varied);

}  // namespace qestim::detail
