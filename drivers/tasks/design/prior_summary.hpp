#pragma once

#include "drivers/tasks/design/request.hpp"

// What an `optimize` task with a Bayesian objective tells of its design.

namespace qestim::detail {

/// The root of each unknown's own mean cost, as `precision` and `initial_precision`, and the
/// prior's standard deviations as `prior_deviation`. For the master.
void report_prior_precision(const DesignRequest& request, const Setup& setup, const Model& model,
                            const Design& before, const Design& after, Json& entry,
                            TaskOutput& output);

/// Finds `loss` again as a `bayes_bounds` task would, from the `state` that the search has left,
/// and then on other grids. Gives the master's `entry` the errors and the estimator. Collective.
void report_prior_errors(const World& world, const DesignRequest& request, const Setup& setup,
                         const DesignState& state, double loss, Json& entry, TaskOutput& output);
void add_cost_of_prior_errors(const DesignRequest& request, const Setup& setup, int ranks,
                              WorkEstimate& cost);

}  // namespace qestim::detail
