#pragma once

#include "drivers/output/console.hpp"
#include "drivers/plan/plan.hpp"

namespace qestim::detail {

/// Calls `work` while PETSc runs, if any point of the plan needs it. Collective.
void with_backend(const World& everyone, JobPlan& plan, Console& console,
                  const std::function<void()>& work);

/// The ranks that a point's tasks see, and what holds their states: null for the local back end.
using LeadersWork = std::function<void(const World& leaders, const std::shared_ptr<Backend>&)>;

/// Calls `work` on the leaders of the groups that `placement` makes of `ranks`, while the other
/// ranks hold their rows of the states. Collective.
void run_on_leaders(const World& ranks, const Placement& placement, const JobPlan& plan,
                    const LeadersWork& work);

}  // namespace qestim::detail
