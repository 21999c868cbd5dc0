#pragma once

#include "core/numerics/work_estimate.hpp"
#include "drivers/formats/json.hpp"
#include "drivers/job/setup.hpp"
#include "drivers/output/task_output.hpp"
#include "parallel/world.hpp"

namespace qestim::detail {

/// Thrown on every rank by a task that ends early, with its state saved and its files written.
class TaskStopped : public std::runtime_error {
 public:
  TaskStopped(const std::string& cause, Json so_far, bool by_fault)
      : std::runtime_error(cause),
        entry(std::make_shared<Json>(std::move(so_far))),
        failed(by_fault) {}

  /// For result.json, on the master.
  std::shared_ptr<Json> entry;
  bool failed;
};

/// The design as the tasks so far have left it, the same on every rank.
struct DesignState {
  Design design;
  bool probe_varied = false;
  bool pulse_varied = false;
  bool povm_varied = false;
  /// Set by a search for the shortest time; later tasks run to this time.
  std::optional<double> duration = {};
  /// The entries of [values] that were varied. Later tasks read the job with these.
  std::vector<NamedValue> values = {};
  /// For a task that follows an axis of the sweep: the design that it found at the point before.
  /// Only the parts that it varies are filled in.
  std::optional<Design> followed = {};
  std::vector<NamedValue> followed_values = {};
};

/// The parts of a design that a task varies.
struct FollowedParts {
  bool probe = false;
  bool pulse = false;
  bool povm = false;
  bool values = false;
};

/// One [task] of a job, validated and ready to run.
class Task {
 public:
  virtual ~Task() = default;

  [[nodiscard]] virtual WorkEstimate cost(int ranks) const = 0;
  /// Whether it keeps a journal of outcomes in its state folder, in place of checkpoints.
  [[nodiscard]] virtual bool keeps_journal() const { return false; }
  /// What a search could take over from the point before. Nothing for any other task.
  [[nodiscard]] virtual FollowedParts followed_parts() const { return {}; }
  /// Tells a search that it will be given a `followed` design, which changes its cost.
  virtual void follow() {}
  /// What it has read from a file other than an array, for telling whether that has changed.
  [[nodiscard]] virtual std::vector<double> recorded_data() const { return {}; }
  /// Where it sets values itself: the job at the ends of their ranges.
  [[nodiscard]] virtual std::vector<const Setup*> extreme_setups() const { return {}; }

  /// Returns the task's entry of result.json on the master. If it throws, it does so on every
  /// rank. Collective.
  virtual Json run(const World& world, DesignState& state, TaskOutput& output) = 0;
};

/// Each reads and validates its keys; `setup` must outlive the task.
[[nodiscard]] std::unique_ptr<Task> read_evaluate_task(Table& table, const Setup& setup);
[[nodiscard]] std::unique_ptr<Task> read_optimize_task(Table& table, const Setup& setup);
[[nodiscard]] std::unique_ptr<Task> read_mintime_task(Table& table, const Setup& setup);
[[nodiscard]] std::unique_ptr<Task> read_bayes_bounds_task(Table& table, const Setup& setup);
[[nodiscard]] std::unique_ptr<Task> read_infer_task(Table& table, const Setup& setup);
[[nodiscard]] std::unique_ptr<Task> read_adapt_task(Table& table, const Setup& setup);
[[nodiscard]] std::unique_ptr<Task> read_mzi_task(Table& table, const Setup& setup);

}  // namespace qestim::detail
