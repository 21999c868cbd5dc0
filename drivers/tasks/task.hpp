#pragma once

#include <nlohmann/json.hpp>

#include "drivers/job/setup.hpp"
#include "parallel/world.hpp"

namespace qestim::detail {

using Json = nlohmann::ordered_json;

class Dialogue;
class TaskCheckpoints;

/// What a task that can be stopped and resumed, or that talks to a laboratory, needs of its run.
struct TaskSurroundings {
  /// The task's own, and not made yet unless a run that is being resumed saved something there.
  std::filesystem::path state_folder;
  Dialogue* dialogue = nullptr;
  /// Null where nothing is to be saved.
  TaskCheckpoints* checkpoints = nullptr;
};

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

/// Where a task leaves its files and messages. Only the master of a task's world may call it.
/// Each file appears whole or not at all.
class TaskOutput {
 public:
  virtual ~TaskOutput() = default;

  /// `header`, if any, becomes a first line that starts with '#', which numpy.loadtxt skips.
  virtual void write_csv(const std::string& name, const RealMatrix& rows,
                         const std::vector<std::string>& header) = 0;
  /// Complex entries as numpy.loadtxt(dtype=complex) reads them.
  virtual void write_csv(const std::string& name, const Matrix& rows) = 0;
  /// `values` are in row-major order.
  virtual void write_npy(const std::string& name, const std::vector<Index>& shape,
                         std::span<const double> values) = 0;
  virtual void write_npy(const std::string& name, const std::vector<Index>& shape,
                         std::span<const Complex> values) = 0;

  /// Cheap enough to call on every episode. `fraction_done` is an estimate, from 0 to 1.
  virtual void progress(std::int64_t episode, double fraction_done, double best) = 0;
  virtual void warn(std::string message) = 0;
  /// A line of the closing summary.
  virtual void summarise(std::string line) = 0;

  /// Any rank may call this one.
  [[nodiscard]] virtual const TaskSurroundings& surroundings() const = 0;
};

/// The design as the tasks so far have left it, the same on every rank.
struct DesignState {
  Design design;
  bool probe_varied = false;
  bool pulse_varied = false;
  bool povm_varied = false;
  /// Set by a search for the shortest time; later tasks run to this time.
  std::optional<double> duration;
};

/// What a task will take on one rank, roughly.
struct TaskCost {
  std::string description;
  double bytes = 0;
  double seconds = 0;
};

/// One [task] of a job, validated and ready to run.
class Task {
 public:
  virtual ~Task() = default;

  [[nodiscard]] virtual TaskCost cost(int ranks) const = 0;
  /// Whether it keeps a journal of outcomes in its state folder, in place of checkpoints.
  [[nodiscard]] virtual bool keeps_journal() const { return false; }
  /// What it has read from a file other than an array, for telling whether that has changed.
  [[nodiscard]] virtual std::vector<int> recorded_outcomes() const { return {}; }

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

/// A number for result.json: itself if finite, else "inf" or "-inf".
[[nodiscard]] Json to_json(double value);
/// Nested lists, a row each; complex arrays as {"re": ..., "im": ...}.
[[nodiscard]] Json to_json(const RealMatrix& matrix);
[[nodiscard]] Json to_json(const Matrix& matrix);

}  // namespace qestim::detail
