#include "drivers/tasks/task_progress.hpp"

#include <cmath>

#include "drivers/output/console.hpp"
#include "drivers/tasks/task_checkpoints.hpp"

namespace qestim::detail {

Progress task_progress(const World& world, TaskOutput& output) {
  if (!world.is_master()) return Progress(nullptr);
  return Progress([&output, clock = Stopwatch()](double fraction, std::int64_t episode) {
    if (TaskCheckpoints* const store = checkpoints_of(output)) store->keep_in_touch();
    if (clock.seconds() >= kQuietSeconds) output.progress(episode, fraction, NAN);
  });
}

}  // namespace qestim::detail
