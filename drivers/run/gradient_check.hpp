#pragma once

#include "drivers/run/runner.hpp"

namespace qestim::detail {

/// What `qestim check --gradient` found. The lines are known to the master alone.
struct GradientCheck {
  std::vector<std::string> lines;
  bool passed = true;
};

/// As check_job, and then checks the gradient of each task that has one; in a sweep, at its first
/// and last point. Collective.
[[nodiscard]] GradientCheck check_gradients(const World& world, const JobRequest& request,
                                            Console& console);

}  // namespace qestim::detail
