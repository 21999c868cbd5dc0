#pragma once

#include "drivers/tasks/design/request.hpp"

namespace qestim::detail {

/// Refuses the keys that a Bayesian objective cannot go with, and `cost` beside any other.
void check_prior_keys(Table& table, const Setup& setup, const ObjectiveKind& kind, bool is_mintime);

/// For a Bayesian objective, once the rest of the request is known: gives it the prior.
void read_prior_objective(Table& table, const Setup& setup, JobDesignRequest& request);

}  // namespace qestim::detail
