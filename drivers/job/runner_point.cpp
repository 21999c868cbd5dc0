#include "drivers/job/runner_point.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "core/numerics/error.hpp"
#include "drivers/output/folder_output.hpp"
#include "drivers/output/record.hpp"
#include "drivers/tasks/design_files.hpp"

namespace qestim::detail {
namespace {

class PointRun {
 public:
  PointRun(const World& group, PointWatcher& watcher, PointResult& result)
      : group_(group), watcher_(watcher), result_(result) {}

  void run(const PlannedPoint& point, const std::filesystem::path& folder,
           const TaskSurroundings& surroundings) {
    for (const std::string& warning : point.setup.warnings) warn(warning);
    DesignState state;
    state.design = point.setup.design;
    const std::size_t count = point.tasks.size();
    for (std::size_t k = 0; k < count && !result_.stopped; ++k) {
      const PlannedTask& task = point.tasks[k];
      if (k == 0) result_.first_seed = task.seed;
      if (group_.is_master()) watcher_.task_starts(k, count, result_);
      if (count > 1) {
        place_ = fmt::format("task {}: ", k);
        result_.summary.push_back(fmt::format("Task {} ({})", k, task.kind));
      }
      const std::string name = fmt::format("task-{}", k);
      run_task(task, state, k + 1 == count ? folder : folder / name,
               {surroundings.state_folder / name, surroundings.dialogue});
    }
  }

  void fail(std::string_view cause) {
    result_.failed = true;
    result_.error = place_ + std::string(cause);
  }

 private:
  void run_task(const PlannedTask& task, DesignState& state, const std::filesystem::path& folder,
                const TaskSurroundings& surroundings) {
    FolderOutput output(folder,
                        {[&](auto... figures) { watcher_.progress(figures...); },
                         [&](const std::string& message) { warn(message); },
                         [&](const std::string& line) {
                           result_.summary.push_back(place_.empty() ? line : "  " + line);
                         }},
                        surroundings);
    Json found;
    try {
      found = task.task->run(group_, state, output);
    } catch (const TaskStopped& stop) {
      found = std::move(*stop.entry);
      result_.stopped = true;
      result_.failed = stop.failed;
      result_.error = place_ + stop.what();
    }
    group_.together([&] {
      if (!group_.is_master()) return;
      if (anything_varied(state)) {
        found["design"] = design_json(state);
        write_design_files(state, output);
      }
      require_numbers(found, "");
      Json entry = {{"kind", task.kind}, {"seed", task.seed}};
      for (const auto& [key, value] : found.items()) entry[key] = std::move(value);
      // The numbers are worth keeping even if their files could not be written.
      result_.tasks.push_back(std::move(entry));
      output.require_written();
    });
  }

  void warn(const std::string& cause) {
    const std::string message = place_ + cause;
    if (!group_.is_master() || std::ranges::count(result_.warnings, message) > 0) return;
    result_.warnings.push_back(message);
    watcher_.warn(message);
  }

  const World& group_;
  PointWatcher& watcher_;
  PointResult& result_;
  /// Starts each message, where there are several tasks.
  std::string place_;
};

}  // namespace

std::string PointResult::to_bytes() const {
  const Json fields =
      Json::array({tasks, warnings, summary, first_seed, failed, bad_input, stopped, error});
  return fields.dump(-1, ' ', false, Json::error_handler_t::replace);
}

PointResult PointResult::from_bytes(const std::string& bytes) {
  const Json fields = Json::parse(bytes);
  return {fields[0], fields[1], fields[2], fields[3], fields[4], fields[5], fields[6], fields[7]};
}

PointResult run_point(const World& group, const JobPlan& plan, std::size_t point,
                      const std::filesystem::path& folder, const TaskSurroundings& surroundings,
                      PointWatcher& watcher) {
  PointResult result;
  PointRun run(group, watcher, result);
  try {
    std::shared_ptr<const PlannedPoint> planned;
    group.together([&] { planned = plan.point(point); });
    run.run(*planned, folder, surroundings);
  } catch (const InputError& error) {
    run.fail(error.what());
    result.bad_input = true;
  } catch (const RunError& error) {
    run.fail(error.what());
  } catch (const std::exception& error) {
    // The other ranks know nothing of this one, so only ending the launch can free them.
    if (group.size() > 1) throw;
    run.fail(dynamic_cast<const std::bad_alloc*>(&error) ? "out of memory" : error.what());
  }
  return result;
}

}  // namespace qestim::detail
