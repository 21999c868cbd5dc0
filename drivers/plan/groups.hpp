#pragma once

#include "drivers/output/console.hpp"
#include "drivers/plan/plan.hpp"

namespace qestim::detail {

/// Starts the plan's back end and calls `work` on the groups' leaders, while the other ranks hold
/// their rows of the states. Collective.
void run_on_leaders(const World& everyone, JobPlan& plan, Console& console,
                    const std::function<void()>& work);

}  // namespace qestim::detail
