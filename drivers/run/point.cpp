#include "drivers/run/point.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "core/numerics/error.hpp"
#include "drivers/output/folder_output.hpp"
#include "drivers/output/record.hpp"
#include "drivers/output/result_folder.hpp"
#include "drivers/output/saved_state.hpp"
#include "drivers/tasks/design_files.hpp"

namespace qestim::detail {
namespace {

constexpr std::string_view kCauseOnAnotherRank = "another rank was asked to stop";

/// What the tasks of one point share.
struct PointContext {
  const World& group;
  const RunContext& run;
  PointWatcher& watcher;
  std::size_t point;
  /// Within the result folder.
  std::filesystem::path folder;
  PointResult result = {};
  DesignState state = {};
  /// Starts each message, where there are several tasks.
  std::string place = {};

  void fail(std::string_view cause) {
    result.failed = true;
    result.error = place + std::string(cause);
  }

  void warn(const std::string& cause) {
    const std::string message = place + cause;
    if (!group.is_master() || std::ranges::count(result.warnings, message) > 0) return;
    result.warnings.push_back(message);
    watcher.warn(message);
  }
};

/// One task at one point: run, continued, or taken finished from an earlier run.
class TaskRun {
 public:
  TaskRun(PointContext& point, const PlannedTask& task, std::size_t index, bool is_last)
      : point_(point),
        group_(point.group),
        task_(task),
        is_last_(is_last),
        name_(fmt::format("task-{}", index)),
        folder_(is_last ? point.folder : point.folder / name_),
        store_(point.run, state_folder(),
               {point.point, index, point.run.episodes[index],
                group_.is_master() ? design_checksum(point.state) : 0},
               group_.is_master(), own_.warnings, [this](Due why) { show_interim(why); }),
        output_(staging_of(point.run.folder) / folder_,
                {[this](auto... figures) { point_.watcher.progress(figures...); },
                 [this](const std::string& message) { warn(message); },
                 [this](const std::string& line) { own_.summary.push_back(line); }},
                {state_folder(), &point.run.dialogue, &store_}) {}

  void run() {
    try {
      if (!restore()) compute();
    } catch (...) {
      // What a failed task has written is published, and so are numbers without their files.
      if (group_.is_master()) mark_files();
      hand_over();
      throw;
    }
    hand_over();
  }

 private:
  [[nodiscard]] std::filesystem::path state_folder() const {
    return state_of(point_.run.folder) / point_.folder / name_;
  }

  void on_master(const std::function<void()>& work) const {
    group_.together([&] {
      if (group_.is_master()) work();
    });
  }

  /// Whether an earlier run has finished the task. Collective.
  bool restore() {
    if (!point_.run.is_resumed || task_.task->keeps_journal()) return false;
    double is_finished = 0;
    on_master([&] {
      std::vector<std::string> notices;
      std::optional<Findings> findings = store_.open(can_add_episodes(task_), notices);
      is_finished = findings ? 1 : 0;
      if (findings) own_ = std::move(*findings);
      for (const std::string& notice : notices) point_.warn(notice);
      for (const std::string& warning : own_.warnings) point_.warn(warning);
    });
    group_.broadcast(std::span(&is_finished, 1));
    if (is_finished == 0) return false;
    const Keeper keep_design = [&](const Archive& archive) { keep_varied(archive, point_.state); };
    if (RankCheckpoints(group_, &store_).recall("design", keep_design)) return true;
    throw InputError("cannot resume: the checkpoint lacks the section 'design'");
  }

  /// Nothing if the task was stopped at a checkpoint. Collective.
  std::optional<Json> run_task() {
    try {
      return task_.task->run(group_, point_.state, output_);
    } catch (const TaskStopped& stop) {
      point_.result.stopped = true;
      point_.result.failed = stop.failed;
      point_.result.error = point_.place + stop.what();
      return std::move(*stop.entry);
    } catch (const Interrupted&) {
      return std::nullopt;
    } catch (const RunError&) {
      // Work that the master does alone tells the others of its stop as it would of a failure.
      double has_stopped = store_.has_stopped() && interim_ ? 1 : 0;
      group_.broadcast(std::span(&has_stopped, 1));
      if (has_stopped == 0) throw;
      return std::nullopt;
    }
  }

  void compute() {
    std::optional<Json> found = run_task();
    const bool is_finished = found && !point_.result.stopped && !task_.task->keeps_journal();
    const bool stops_here =
        is_finished && !is_last_ && RankCheckpoints(group_, &store_).agree() == Due::kStop;
    if (!found || stops_here) {
      point_.result.stopped = true;
      point_.result.error = point_.place + stop_message(point_.run.stop.requested());
    }
    on_master([&] {
      own_.tasks.push_back(found ? entry_of(std::move(*found), point_.state) : *interim_);
      point_.result.has_new_work |= !point_.run.is_resumed || store_.is_worth_saving();
      output_.require_written();
      mark_files();
      // Later tasks must find the very design again, also on another kind of processor.
      const bool is_built_on = !is_last_ && anything_varied(point_.state);
      if (is_finished && (stops_here || is_built_on || store_.is_worth_saving())) {
        store_.save_finished(own_, point_.state, can_add_episodes(task_),
                             stops_here ? Due::kStop : Due::kSave);
      }
    });
  }

  /// Also writes the files of the design.
  Json entry_of(Json found, const DesignState& state) {
    if (anything_varied(state)) {
      found["design"] = design_json(state);
      write_design_files(state, output_);
    }
    require_numbers(found, "");
    Json entry = {{"kind", task_.kind}, {"seed", task_.seed}};
    for (const auto& [key, value] : found.items()) entry[key] = std::move(value);
    return entry;
  }

  void show_interim(Due why) {
    if (why == Due::kEnd) return;
    std::optional<DesignState> best;
    Json found = {{"unfinished", true}};
    if (store_.interim) found.update(store_.interim(best.emplace(point_.state)));
    if (why == Due::kStop) {
      const std::string_view cause = point_.run.stop.requested();
      found["stop"] = cause.empty() ? kCauseOnAnotherRank : cause;
    }
    interim_ = entry_of(std::move(found), best ? *best : point_.state);
    Findings so_far = point_.result;
    so_far.tasks.push_back(*interim_);
    point_.watcher.checkpoint_written(so_far);
  }

  void mark_files() {
    for (const std::string& name : output_.take_written()) {
      own_.files.push_back(mark_of(staging_of(point_.run.folder), folder_ / name));
    }
  }

  void hand_over() {
    PointResult& result = point_.result;
    for (Json& entry : own_.tasks) result.tasks.push_back(std::move(entry));
    for (const std::string& line : own_.summary) {
      result.summary.push_back(point_.place.empty() ? line : "  " + line);
    }
    result.files.insert(result.files.end(), own_.files.begin(), own_.files.end());
  }

  void warn(const std::string& cause) {
    if (std::ranges::count(own_.warnings, cause) == 0) own_.warnings.push_back(cause);
    point_.warn(cause);
  }

  PointContext& point_;
  const World& group_;
  const PlannedTask& task_;
  bool is_last_;
  std::string name_;
  std::filesystem::path folder_;
  Findings own_;
  TaskStore store_;
  FolderOutput output_;
  /// The entry as of the last checkpoint.
  std::optional<Json> interim_;
};

void run_tasks(const PlannedPoint& planned, PointContext& point) {
  for (const std::string& warning : planned.setup.warnings) point.warn(warning);
  point.state.design = planned.setup.design;
  const std::size_t count = planned.tasks.size();
  for (std::size_t k = 0; k < count && !point.result.stopped; ++k) {
    if (point.group.is_master()) point.watcher.task_starts(k, count, point.result);
    if (count > 1) {
      point.place = fmt::format("task {}: ", k);
      point.result.summary.push_back(fmt::format("Task {} ({})", k, planned.tasks[k].kind));
    }
    TaskRun(point, planned.tasks[k], k, k + 1 == count).run();
  }
}

}  // namespace

bool can_add_episodes(const PlannedTask& task) {
  return task.kind == "optimize" || task.kind == "mzi";
}

std::string stop_message(std::string_view cause) {
  return fmt::format("stopped with a checkpoint ({}); --resume goes on from there",
                     cause.empty() ? kCauseOnAnotherRank : cause);
}

PointResult run_point(const World& group, const JobPlan& plan, std::size_t point,
                      const RunContext& run, PointWatcher& watcher) {
  PointContext context{group, run, watcher, point,
                       plan.is_sweep() ? fmt::format("point-{}", point) : ""};
  try {
    std::shared_ptr<const PlannedPoint> planned;
    group.together([&] { planned = plan.point(point); });
    run_tasks(*planned, context);
  } catch (const InputError& error) {
    context.fail(error.what());
    context.result.bad_input = true;
  } catch (const RunError& error) {
    context.fail(error.what());
  } catch (const std::exception& error) {
    // The other ranks know nothing of this one, so only ending the launch can free them.
    if (group.size() > 1) throw;
    context.fail(dynamic_cast<const std::bad_alloc*>(&error) ? "out of memory" : error.what());
  }
  return std::move(context.result);
}

}  // namespace qestim::detail
