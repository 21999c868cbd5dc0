#pragma once

#include "drivers/output/checkpoint_slot.hpp"
#include "drivers/run/result.hpp"
#include "drivers/run/stop.hpp"
#include "drivers/tasks/task_checkpoints.hpp"

namespace qestim::detail {

/// What all tasks of a run share. It is the same on every rank.
struct RunContext {
  std::filesystem::path folder;
  Dialogue& dialogue;
  StopRule& stop;
  std::optional<double> checkpoint_every;
  /// Each task's `episodes` and `rounds` as the job spells them; empty for the default.
  std::vector<std::string> episodes = {};
  /// The checksum of the saved job, which ties the checkpoints to it.
  std::uint32_t job = 0;
  bool is_resumed = false;
  bool gathers = false;
};

/// What a task's checkpoints belong to, beside the job.
struct TaskOrigin {
  /// The point's number in the state folder.
  std::size_t slot = 0;
  std::size_t task = 0;
  std::string episodes;
  /// The checksum of the design that earlier tasks left, and of that which the task follows.
  std::uint32_t design = 0;
};

[[nodiscard]] std::uint32_t design_checksum(DesignState& state);

/// The state folder of one task: "checkpoint" while it runs, and "finished" with its findings.
/// Every rank has one; all but `due` is for the master of the task's ranks.
class TaskStore final : public TaskCheckpoints {
 public:
  /// `saved` is called after each checkpoint. The task's `warnings` so far go into each.
  TaskStore(const RunContext& run, const std::filesystem::path& folder, TaskOrigin origin,
            bool is_master, std::vector<std::string>& warnings, std::function<void(Due)> saved);

  /// Opens what an earlier run has left. If that is the finished task, returns its findings, and
  /// the section "design" can be taken. `notices` gets what the user must be told.
  [[nodiscard]] std::optional<Findings> open(std::size_t point, bool can_add_episodes,
                                             std::vector<std::string>& notices);
  /// Keeps the last checkpoint too if episodes can be added to it.
  void save_finished(Findings& findings, DesignState& state, bool can_add_episodes, Due why);
  /// Whether it would be a loss to run the task again.
  [[nodiscard]] bool is_worth_saving() const;
  [[nodiscard]] bool has_stopped() const { return has_stopped_; }

  [[nodiscard]] Due due() override;
  [[nodiscard]] bool keeps_end() const override { return !run_.gathers; }
  [[nodiscard]] std::string take(const std::string& name) override { return source_->take(name); }
  void begin() override;
  void add(std::string_view section) override { progress_.add(section); }
  void commit(Due why) override;
  [[nodiscard]] bool end_at_time_limit() override {
    return has_run_out_ = has_stopped_ && run_.stop.is_out_of_time();
  }
  void keep_in_touch() override;

 private:
  /// The origin of the checkpoint in `slot`, if there is one that started from the same design.
  [[nodiscard]] std::optional<TaskOrigin> open_slot(CheckpointSlot& slot,
                                                    std::vector<std::string>& notices) const;
  void begin_in(CheckpointSlot& slot);
  void commit_in(CheckpointSlot& slot, Due why);

  const RunContext& run_;
  TaskOrigin origin_;
  bool is_master_;
  std::vector<std::string>& warnings_;
  std::function<void(Due)> saved_;
  CheckpointSlot progress_;
  CheckpointSlot finished_;
  CheckpointSlot* source_ = &progress_;
  SaveTimer timer_;
  Stopwatch since_start_;
  Stopwatch since_begin_;
  bool has_stopped_ = false;
  bool has_run_out_ = false;
  bool is_continued_ = false;
};

/// Throws InputError unless the section says that `slot` belongs to the job of `run`.
void keep_job_checksum(const Archive& archive, const RunContext& run, const CheckpointSlot& slot);

}  // namespace qestim::detail
