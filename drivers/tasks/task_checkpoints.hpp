#pragma once

#include "drivers/tasks/task.hpp"
#include "parallel/checkpoint.hpp"

namespace qestim::detail {

/// The checkpoints of one task, each of which also shows the user what it has found so far.
class TaskCheckpoints : public CheckpointStore {
 public:
  /// Gives the task's entry as it stands, writes its files, and changes the design that the task
  /// started from to the best so far. Called on the master after each checkpoint.
  using Interim = std::function<Json(DesignState&)>;

  /// For a task that runs until the time limit: whether that is what has stopped it. If so, nothing
  /// more is due, and the task goes on to its end.
  [[nodiscard]] virtual bool end_at_time_limit() { return false; }
  /// For work that cannot pause just now: does whatever asking `due` does besides answering, so
  /// that the time limit still reckons with the whole way from one pause to the next.
  virtual void keep_in_touch() {}

  Interim interim;
};

/// Null where nothing is saved.
[[nodiscard]] inline TaskCheckpoints* checkpoints_of(const TaskOutput& output) {
  return output.surroundings().checkpoints;
}

inline void show_at_checkpoints(const TaskOutput& output, TaskCheckpoints::Interim interim) {
  if (TaskCheckpoints* const store = checkpoints_of(output)) store->interim = std::move(interim);
}

}  // namespace qestim::detail
