#pragma once

#include "core/numerics/progress.hpp"
#include "drivers/tasks/task.hpp"

namespace qestim::detail {

/// Work without episodes that is over sooner has nothing to show.
inline constexpr double kQuietSeconds = 0.5;

/// While it lives, the master shows how far the work has got, and keeps in touch with the run.
/// Searches do both by their episodes, and have none.
[[nodiscard]] Progress task_progress(const World& world, TaskOutput& output);

}  // namespace qestim::detail
