#include "drivers/run/point.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "core/numerics/error.hpp"
#include "drivers/formats/limits.hpp"
#include "drivers/output/folder_output.hpp"
#include "drivers/output/record.hpp"
#include "drivers/output/result_folder.hpp"
#include "drivers/output/saved_state.hpp"
#include "drivers/plan/memory.hpp"
#include "drivers/run/point_numbers.hpp"
#include "drivers/tasks/cutoff_report.hpp"
#include "drivers/tasks/design_files.hpp"
#include "drivers/tasks/member_report.hpp"
#include "drivers/tasks/state_report.hpp"
#include "parallel/checkpoint_section.hpp"

namespace qestim::detail {
namespace {

class CheckStopped : public std::exception {};

Setup setup_with_found(const Setup& setup, std::span<const NamedValue> values) {
  try {
    return setup.with_values(values);
  } catch (const InputError& error) {
    throw RunError(fmt::format("{} (with the values that were found)", error.what()));
  }
}

/// What the tasks of one point share.
struct PointContext {
  const World& group;
  const RunContext& run;
  PointWatcher& watcher;
  const PointOrder& order;
  /// Within the result folder, and within the state folder.
  std::filesystem::path folder;
  std::filesystem::path state_folder;
  PointResult result = {};
  DesignState state = {};
  /// Starts each message, where there are several tasks.
  std::string place = {};
  LevelAttempt attempt = {};
  /// Whether a design has needed more levels than a `boson(auto)` has, so that all starts again.
  bool is_outgrown = false;

  /// Empty unless the task follows another point.
  [[nodiscard]] std::string_view followed_by(std::size_t task) const {
    return task < order.followed.size() ? std::string_view(order.followed[task]) : "";
  }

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
  TaskRun(PointContext& point, const PlannedPoint& planned, std::size_t index)
      : point_(point),
        group_(point.group),
        setup_(planned.setup),
        index_(index),
        task_(planned.tasks[index]),
        is_last_(index + 1 == planned.tasks.size()),
        name_(fmt::format("task-{}", index)),
        folder_(is_last_ ? point.folder : point.folder / name_),
        store_(
            point.run, state_folder(),
            {point.order.slot, index, point.run.episodes[index],
             group_.is_master() ? checksum(point.followed_by(index), design_checksum(point.state))
                                : 0},
            group_.is_master(), own_.warnings, [this](Due why) { show_interim(why); }),
        output_(staging_of(point.run.folder) / folder_,
                {[this](auto... figures) { point_.watcher.progress(figures...); },
                 [this](const std::string& message) { warn(message); },
                 [this](const std::string& line) { own_.summary.push_back(line); }},
                {state_folder(), &point.run.dialogue, &store_}) {
    if (point.run.gathers) output_.gather();
  }

  void run() {
    try {
      if (restore()) {
        make_up_for_check();
      } else {
        compute();
      }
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
    // A resumed run goes through the same attempts again, each from its own checkpoints.
    const int attempt = task_.task->keeps_journal() ? 0 : point_.attempt.number;
    return state_of(point_.run.folder) / point_.state_folder /
           (attempt == 0 ? name_ : fmt::format("{}-attempt-{}", name_, attempt));
  }

  /// The job at the values that this task has found, if it has found any.
  [[nodiscard]] std::optional<Setup> moved_setup(const DesignState& state) const {
    if (state.values == setup_.set_values) return std::nullopt;
    Setup moved = setup_with_found(setup_, state.values);
    moved.solver = setup_.solver;
    return moved;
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
      std::optional<Findings> findings =
          store_.open(point_.order.point, can_add_episodes(task_), notices);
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

  void note_stop() {
    point_.result.stopped = true;
    point_.result.error = point_.place + stop_message(point_.run.stop.requested());
  }

  /// Adds the cut-off of the bosons to the task's findings, unless they have it. False if the run
  /// had to stop first. Collective.
  bool check_cutoff(const DesignState& state, bool is_restored) {
    if (!needs_cutoff_report(setup_, index_)) return true;
    Space space = setup_.space;
    // Whether it is done; then the levels to go on with, if they are others.
    std::vector<double> outcome(1 + space.size());
    on_master([&] {
      try {
        const Space more =
            lacks_cutoff_report(own_.tasks.back()) ? add_cutoff(state, is_restored) : Space();
        outcome[0] = 1;
        for (std::size_t k = 0; k < more.size(); ++k) outcome[1 + k] = double(more[k].levels);
      } catch (const CheckStopped&) {
        // Not among the task's own warnings, which a resumed run would repeat.
        point_.warn("the run stopped before the cut-off of the bosons was checked");
      }
    });
    group_.broadcast(outcome);
    point_.is_outgrown = outcome[1] > 0;
    for (std::size_t k = 0; k < space.size(); ++k) space[k].levels = Index(outcome[1 + k]);
    if (point_.is_outgrown) point_.attempt.space = std::move(space);
    return outcome[0] != 0;
  }

  /// Returns the space to start again in, if any.
  Space add_cutoff(const DesignState& state, bool is_restored) {
    Json& entry = own_.tasks.back();
    const std::optional<Setup> moved = moved_setup(state);
    const auto pause = [&] {
      if (store_.due() != Due::kStop) return;
      // The check saves nothing on its way, so it would use up every further launch too.
      if (is_restored && point_.run.stop.requested().empty()) {
        throw RunError("its check takes longer than the time limit");
      }
      throw CheckStopped();
    };
    std::vector<const Setup*> setups = task_.task->extreme_setups();
    if (setups.empty()) setups = {moved ? &*moved : &setup_};
    CutoffReport report;
    for (const Setup* own : setups) {
      DesignState whole = state;
      if (own != &setup_) take_unvaried(own->design, whole);
      report.take_worst(report_cutoff(*own, index_, entry, whole, point_.attempt, output_, pause));
    }
    if (!report.outgrown.empty()) return std::move(report.outgrown);
    entry.update(report.fields);
    own_.summary.insert(own_.summary.end(), report.summary.begin(), report.summary.end());
    for (const std::string& warning : report.warnings) warn(warning);
    return {};
  }

  /// For a task that an earlier run finished, but had no time to check. Collective.
  void make_up_for_check() {
    if (!needs_cutoff_report(setup_, index_)) return;
    const bool was_unchecked = group_.is_master() && lacks_cutoff_report(own_.tasks.back());
    if (!check_cutoff(point_.state, true)) return note_stop();
    on_master([&] {
      if (!was_unchecked || point_.is_outgrown) return;
      store_.save_finished(own_, point_.state, can_add_episodes(task_), Due::kSave);
    });
  }

  void compute() {
    std::optional<Json> found = run_task();
    const bool is_finished = found && !point_.result.stopped && !task_.task->keeps_journal();
    on_master([&] {
      // A task on a prior's grid has its ensemble checked at the true values.
      if (found && !point_.result.stopped && !found->contains("ensemble")) {
        report_ensemble(setup_.model, setup_.solver, point_.state.design, *found, output_);
      }
      own_.tasks.push_back(found ? entry_of(std::move(*found), point_.state) : *interim_);
      point_.result.has_new_work |= !point_.run.is_resumed || store_.is_worth_saving();
    });
    const bool is_checked =
        check_cutoff(found || !interim_state_ ? point_.state : *interim_state_, false);
    if (point_.is_outgrown) return;
    const bool stops_here =
        is_finished &&
        (!is_checked || (!is_last_ && RankCheckpoints(group_, &store_).agree() == Due::kStop));
    if (!found || stops_here || (!is_checked && !point_.result.stopped)) note_stop();
    on_master([&] {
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
      DesignState written = state;
      written.design = as_written(std::move(written.design), setup_.model);
      found["design"] = design_json(written);
      write_design_files(written, output_);
    }
    if (const std::optional<Setup> moved = moved_setup(state)) {
      DesignState whole = state;
      take_unvaried(moved->design, whole);
      write_waveform(*moved, whole, output_);
      report_ground_states(*moved, found);
    } else {
      write_waveform(setup_, state, output_);
      report_ground_states(setup_, found);
    }
    require_numbers(found, "");
    Json entry = {{"kind", task_.kind}, {"seed", task_.seed}};
    for (const auto& [key, value] : found.items()) entry[key] = std::move(value);
    return entry;
  }

  void show_interim(Due why) {
    if (why == Due::kEnd) return;
    Json found = {{"unfinished", true}};
    if (store_.interim) found.update(store_.interim(interim_state_.emplace(point_.state)));
    if (why == Due::kStop) {
      const std::string_view cause = point_.run.stop.requested();
      found["stop"] = cause.empty() ? kCauseOnAnotherRank : cause;
    }
    interim_ = entry_of(std::move(found), interim_state_ ? *interim_state_ : point_.state);
    Findings so_far = point_.result;
    so_far.tasks.push_back(*interim_);
    point_.watcher.checkpoint_written(so_far);
  }

  void mark_files() {
    for (const std::string& name : output_.take_written()) {
      own_.files.push_back(mark_of(staging_of(point_.run.folder), folder_ / name));
    }
    for (auto& [name, array] : output_.take_arrays()) {
      if (!is_last_) array.name = fmt::format("{}/{}", name_, name);
      own_.arrays.push_back(std::move(array));
    }
  }

  void hand_over() {
    PointResult& result = point_.result;
    for (Json& entry : own_.tasks) result.tasks.push_back(std::move(entry));
    for (const std::string& line : own_.summary) {
      result.summary.push_back(point_.place.empty() ? line : "  " + line);
    }
    result.files.insert(result.files.end(), own_.files.begin(), own_.files.end());
    for (PointArray& array : own_.arrays) result.arrays.push_back(std::move(array));
  }

  void warn(const std::string& cause) {
    if (std::ranges::count(own_.warnings, cause) == 0) own_.warnings.push_back(cause);
    point_.warn(cause);
  }

  PointContext& point_;
  const World& group_;
  const Setup& setup_;
  std::size_t index_;
  const PlannedTask& task_;
  bool is_last_;
  std::string name_;
  std::filesystem::path folder_;
  Findings own_;
  TaskStore store_;
  FolderOutput output_;
  /// The entry as of the last checkpoint, and the design if the task has changed that.
  std::optional<Json> interim_;
  std::optional<DesignState> interim_state_;
};

/// The pulse may have had other segments at the point before.
void keep_followed(const Archive& archive, DesignState& state) {
  Pulse& pulse = state.design.pulse;
  Index segments = pulse.cols();
  archive.keep("followed_segments", segments, kMostSegments);
  if (archive.is_reading()) pulse.resize(pulse.rows(), segments);
  keep_varied(archive, state);
}

DesignState design_from_bytes(std::string_view bytes, const Design& like) {
  DesignState state{like};
  decode_section(bytes, [&](const Archive& archive) { keep_followed(archive, state); });
  return state;
}

std::string design_as_bytes(const DesignState& found, FollowedParts parts) {
  DesignState state{found.design, parts.probe, parts.pulse, parts.povm};
  if (parts.values) state.values = found.values;
  return encode_section("design", [&](const Archive& archive) { keep_followed(archive, state); });
}

/// Reads the job again with the values that a task has found, which also validates them.
/// Collective.
void take_up_values(const JobPlan& plan, std::size_t next, std::shared_ptr<PlannedPoint>& planned,
                    PointContext& point) {
  if (point.state.values == planned->setup.set_values) return;
  const std::shared_ptr<Backend> backend = planned->setup.solver.backend;
  point.group.together([&] {
    planned = plan.plan_tasks(setup_with_found(planned->setup, point.state.values),
                              point.order.point, next);
  });
  place(*planned, point.order.placement);
  planned->setup.solver.backend = backend;
  take_unvaried(planned->setup.design, point.state);
  point.place.clear();
  for (const std::string& warning : planned->setup.warnings) point.warn(warning);
}

void run_tasks(const JobPlan& plan, std::shared_ptr<PlannedPoint> planned, PointContext& point) {
  for (const std::string& warning : planned->setup.warnings) point.warn(warning);
  point.state.design = planned->setup.design;
  const std::size_t count = planned->tasks.size();
  for (std::size_t k = 0; k < count && !point.result.stopped && !point.is_outgrown; ++k) {
    const PlannedTask& task = planned->tasks[k];
    if (point.group.is_master()) point.watcher.task_starts(k, count, point.result);
    if (count > 1) {
      point.place = fmt::format("task {}: ", k);
      point.result.summary.push_back(fmt::format("Task {} ({})", k, task.kind));
    }
    point.attempt.is_final |= task.task->keeps_journal();
    point.state.followed.reset();
    if (const std::string_view bytes = point.followed_by(k); !bytes.empty()) {
      DesignState before = design_from_bytes(bytes, planned->setup.design);
      point.state.followed = std::move(before.design);
      point.state.followed_values = std::move(before.values);
    }
    TaskRun(point, *planned, k).run();
    if (!task.follow.empty()) {
      point.result.designs.resize(count);
      point.result.designs[k] = design_as_bytes(point.state, task.task->followed_parts());
    }
    if (!point.result.stopped && !point.is_outgrown) take_up_values(plan, k + 1, planned, point);
  }
}

void run_until_levels_suffice(const JobPlan& plan, const std::shared_ptr<Backend>& backend,
                              PointContext& point) {
  const PointOrder& order = point.order;
  for (;; ++point.attempt.number) {
    std::shared_ptr<PlannedPoint> planned;
    point.group.together([&] {
      planned = point.attempt.number == 0
                    ? plan.point_to_run(order.point, backend)
                    : plan.point_in(point.attempt.space, order.point, order.placement);
    });
    place(*planned, order.placement);
    planned->setup.solver.backend = backend;
    run_tasks(plan, std::move(planned), point);
    if (!std::exchange(point.is_outgrown, false)) return;
    static_cast<Findings&>(point.result) = {};
    point.state = {};
    point.place.clear();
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

void PointOrder::keep(const Archive& archive) {
  archive.keep("point", point);
  archive.keep("slot", slot);
  archive.keep("petsc", placement.petsc);
  archive.keep("ranks", placement.ranks);
  archive.keep("groups", placement.groups);
  archive.keep_list("followed", followed);
}

PointResult run_point(const World& group, const JobPlan& plan, const PointOrder& order,
                      const std::shared_ptr<Backend>& backend, const RunContext& run,
                      PointWatcher& watcher) {
  const auto folder_of = [&](std::size_t k) { return plan.is_sweep() ? point_folder(k) : ""; };
  PointContext context{group, run, watcher, order, folder_of(order.point), folder_of(order.slot)};
  // A point that fails hands on what it was given.
  context.result.designs = order.followed;
  context.result.followed = checksum_of_designs(order.followed);
  try {
    run_until_levels_suffice(plan, backend, context);
  } catch (const InputError& error) {
    context.fail(error.what());
    context.result.bad_input = true;
  } catch (const RunError& error) {
    context.fail(error.what());
  } catch (const std::exception& error) {
    // The other ranks know nothing of this one, so only ending the launch can free them.
    if (group.size() > 1) throw;
    context.fail(dynamic_cast<const std::bad_alloc*>(&error)
                     ? "out of memory" + address_limit_in_words()
                     : error.what());
  }
  return std::move(context.result);
}

}  // namespace qestim::detail
