#pragma once

#include "drivers/tasks/task.hpp"

namespace qestim::detail {

/// What the levels of the bosons mean for the result of one task.
struct CutoffReport {
  /// For the task's entry.
  Json fields = Json::object();
  std::vector<std::string> summary;
  std::vector<std::string> warnings;
  /// If not empty, a `boson(auto)` was too small for the task's design, and the point is to run
  /// again in this space.
  Space outgrown;

  /// For a task that runs several experiments.
  void take_worst(CutoffReport other);
};

/// Whether the task runs a model with bosons that are cut off.
[[nodiscard]] bool needs_cutoff_report(const Setup& setup, std::size_t task);
/// About what the report adds to the time of a task, as a share of both together. It follows a
/// single experiment, and so counts only beside an evaluation.
[[nodiscard]] double cutoff_report_share(const Setup& setup, std::size_t task);
/// A task that was stopped before it had any result lacks none.
[[nodiscard]] bool lacks_cutoff_report(const Json& entry);

/// What one attempt at a point leaves for the next.
struct LevelAttempt {
  /// Counts from 0.
  int number = 0;
  /// Empty for the levels that the plan chose.
  Space space;
  /// The objective of the last `mintime` that missed its target.
  std::optional<double> nearest_miss;
  /// Set once outcomes have been measured, which cannot be asked for again.
  bool is_final = false;
};

/// For the task that gave `entry` and left `state`. `pause` is called about every second of a long
/// computation, and may throw. Throws InputError if a `boson(auto)` does not converge.
[[nodiscard]] CutoffReport report_cutoff(const Setup& setup, std::size_t task, const Json& entry,
                                         const DesignState& state, LevelAttempt& attempt,
                                         TaskOutput& output, const std::function<void()>& pause);

}  // namespace qestim::detail
