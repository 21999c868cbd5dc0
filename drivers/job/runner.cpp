#include "drivers/job/runner.hpp"

#include <fmt/format.h>

#include <cmath>

#include "core/numerics/error.hpp"
#include "drivers/job/runner_groups.hpp"
#include "drivers/job/runner_point.hpp"
#include "drivers/output/array_files.hpp"
#include "drivers/output/atomic_file.hpp"
#include "drivers/output/record.hpp"
#include "drivers/output/result_folder.hpp"
#include "drivers/output/saved_state.hpp"
#include "drivers/output/text.hpp"

namespace qestim::detail {
namespace {

constexpr std::size_t kMostPointsSummarised = 10;
constexpr std::size_t kMostFilesNamed = 8;
constexpr double kSecondsBetweenSaves = 10;

/// The names at the top of a result folder.
std::string name_files(const Json& files) {
  std::vector<std::string> names = {"result.json"};
  for (const Json& file : files) {
    const auto& path = file.get_ref<const std::string&>();
    const std::size_t slash = path.find('/');
    std::string name = slash == std::string::npos ? path : path.substr(0, slash + 1);
    if (name.starts_with("point-")) name = "point-*/";
    if (name != names.back()) names.push_back(std::move(name));
  }
  if (names.size() > kMostFilesNamed) {
    names.resize(kMostFilesNamed);
    names.emplace_back("...");
  }
  return fmt::format("{}", fmt::join(names, ", "));
}

/// What a resumed job must share with the saved one: all but the episodes of the tasks that save
/// their state. Nothing if none does.
std::optional<Json> resumable_job(const JobPlan& plan) {
  Json job = plan.file().as_json();
  const auto point = plan.point(0);
  bool saves_state = false;
  for (std::size_t k = 0; k < point->tasks.size(); ++k) {
    if (!point->tasks[k].task->keeps_journal()) continue;
    saves_state = true;
    (job["task"].is_array() ? job["task"][k] : job["task"]).erase("episodes");
  }
  return saves_state ? std::optional<Json>(std::in_place, std::move(job)) : std::nullopt;
}

/// One run of a job. The master keeps the record, and speaks for the point that it works on.
class JobRun final : private PointWatcher {
 public:
  JobRun(const JobPlan& plan, const Stopwatch& clock, const JobRequest& request, Console& console,
         Dialogue& dialogue)
      : world_(plan.leaders()),
        console_(console),
        dialogue_(dialogue),
        clock_(clock),
        plan_(plan),
        is_sweep_(plan_.is_sweep()),
        folder_(request.folder.value_or(request.file.stem().string() + ".out")) {
    on_master([&] {
      start_record(request);
      claim_folder(request);
    });
  }

  RunOutcome run() {
    World group = world_;
    while (round_.first + round_.count < plan_.file().point_count() && !has_ended_early()) {
      const SweepRound next = plan_.round_of(round_.first + round_.count);
      const int place = world_.rank() % static_cast<int>(next.count);
      if (is_sweep_ && next.count != round_.count) group = world_.split(place);
      round_ = next;
      run_round(group, round_.first + place);
    }
    on_master([&] {
      // Some faults of the input show only when the first task meets them.
      if (bad_input_ && record_["tasks"].empty()) {
        if (began_state_) withdraw_state(folder_);
        throw InputError(outcome_.error);
      }
      finish();
    });
    share_failure();
    return std::move(outcome_);
  }

 private:
  void on_master(const std::function<void()>& work) const {
    world_.together([&] {
      if (world_.is_master()) work();
    });
  }

  [[nodiscard]] bool has_ended_early() const { return outcome_.failed || outcome_.stopped; }

  void share_failure() {
    std::string flags = {char(outcome_.failed), char(outcome_.stopped)};
    world_.broadcast(flags);
    outcome_.failed = flags[0] != 0;
    outcome_.stopped = flags[1] != 0;
  }

  void claim_folder(const JobRequest& request) {
    const std::optional<Json> job = resumable_job(plan_);
    has_state_ = job.has_value();
    if (request.resume && !job) {
      throw InputError(
          "there is nothing to resume: no task of this job saves its state; run it without "
          "--resume");
    }
    if (request.resume) require_state_of(folder_, *job);
    claim_.emplace(folder_, request.force || request.resume);
    began_state_ = job && !request.resume;
    if (began_state_) begin_state(folder_, *job);
  }

  void start_record(const JobRequest& request) {
    record_ = {{"format", kRecordFormat},
               {"status", "unfinished"},
               {"program", "qestim"},
               {"version", QESTIM_VERSION},
               {"seed", nullptr},
               {"ranks", plan_.placement().ranks},
               {"backend", plan_.placement().backend()},
               {"ranks_per_state", plan_.placement().ranks_per_state()},
               {"instruction_set", instruction_set()},
               {"seconds", 0},
               {"warnings", Json::array()},
               {"tasks", Json::array()},
               {"job_file", request.file.string()},
               {"job", plan_.file().as_json()}};
    require_numbers(record_["job"], "job");
  }

  void run_round(const World& group, std::size_t point) {
    const auto within = [&](const std::filesystem::path& folder) {
      return is_sweep_ ? folder / fmt::format("point-{}", point) : folder;
    };
    PointResult own = run_point(group, plan_, point, within(staging_of(folder_)),
                                {within(state_of(folder_)), &dialogue_}, *this);
    const bool sends = group.is_master() && !world_.is_master();
    const std::vector<std::string> others = world_.gather(sends ? own.to_bytes() : "");
    if (world_.is_master()) {
      add_point(point, std::move(own));
      // Rank r is the master of the round's point r.
      for (std::size_t rank = 1; rank < round_.count; ++rank) {
        add_point(round_.first + rank, PointResult::from_bytes(others[rank]));
      }
    }
    share_failure();
  }

  void add_point(std::size_t point, PointResult result) {
    if (point == 0) record_["seed"] = result.first_seed;
    const std::string label = is_sweep_ ? plan_.label(point) : "";
    const std::string place = is_sweep_ ? fmt::format("at {}: ", label) : "";
    for (std::size_t k = 0; k < result.tasks.size(); ++k) {
      Json entry = is_sweep_ ? place_in_sweep(point, k) : Json::object();
      for (const auto& [key, value] : result.tasks[k].items()) entry[key] = std::move(value);
      record_["tasks"].push_back(std::move(entry));
    }
    for (const std::string& warning : result.warnings) {
      record_["warnings"].push_back(place + warning);
      console_.warn(place + warning);
    }
    if (plan_.file().point_count() <= kMostPointsSummarised) {
      if (is_sweep_) outcome_.summary.push_back(fmt::format("Point {} ({})", point, label));
      for (const std::string& line : result.summary) {
        outcome_.summary.push_back(is_sweep_ ? "  " + line : line);
      }
    }
    if (result.failed && !outcome_.failed) {
      fail(place + result.error);
      bad_input_ = result.bad_input;
    }
    if (result.stopped && !has_ended_early()) outcome_.error = place + result.error;
    outcome_.stopped = outcome_.stopped || result.stopped;
  }

  [[nodiscard]] Json place_in_sweep(std::size_t point, std::size_t task) const {
    const std::vector<std::string> names = plan_.file().sweep_names();
    const std::vector<double> numbers = plan_.file().sweep_values(point);
    Json values = Json::object();
    for (std::size_t k = 0; k < names.size(); ++k) values[names[k]] = numbers[k];
    return {{"point", point}, {"values", values}, {"task", task}};
  }

  void fail(const std::string& cause) {
    outcome_.error += has_ended_early() ? "; " + cause : cause;
    outcome_.failed = true;
  }

  void stamp_record() {
    record_["status"] = outcome_.failed ? "failed" : (outcome_.stopped ? "stopped" : "finished");
    record_["seconds"] = clock_.seconds();
    if (outcome_.failed) record_["error"] = outcome_.error;
  }

  void finish() {
    try {
      if (is_sweep_ && !record_["tasks"].empty()) {
        const SweepTable table = sweep_table(record_["tasks"]);
        save_csv(staging_of(folder_) / "sweep.csv", table.rows, table.header);
      }
      publish();
    } catch (const RunError& error) {
      fail(error.what());
      stamp_record();
    }
    outcome_.record = record_text(record_);
  }

  void publish() {
    stamp_record();
    const std::size_t warnings_shown = record_["warnings"].size();
    const std::filesystem::path folder = claim_->publish(record_, outcome_.stopped);
    if (folder == folder_) drop_earlier_state(folder_, has_state_);
    for (std::size_t k = warnings_shown; k < record_["warnings"].size(); ++k) {
      console_.warn(record_["warnings"][k]);
    }
    const std::string points = is_sweep_ ? " " + counted(plan_.file().point_count(), "point") : "";
    const char* const early_end = outcome_.failed ? "The run failed." : "The run stopped early.";
    outcome_.summary.push_back(has_ended_early()
                                   ? early_end
                                   : fmt::format("Finished{} in {} on {}.", points,
                                                 seconds_in_words(clock_.seconds()),
                                                 counted(plan_.placement().ranks, "rank")));
    outcome_.summary.push_back(
        fmt::format("Results are in {}: {}", folder.string(), name_files(record_["files"])));
  }

  /// Leaves the finished tasks in the staging folder, in case the run is killed.
  void save_unfinished(const PointResult& so_far) {
    if (since_save_.seconds() < kSecondsBetweenSaves) return;
    Json record = record_;
    if (!is_sweep_) {
      record["seed"] = so_far.first_seed;
      record["tasks"] = so_far.tasks;
      record["warnings"] = so_far.warnings;
    }
    if (record["tasks"].empty()) return;
    record["seconds"] = clock_.seconds();
    try {
      write_file(staging_of(folder_) / "result.json", record_text(record));
    } catch (const RunError& error) {
      console_.warn(error.what());
    }
    since_save_ = {};
  }

  void task_starts(std::size_t task, std::size_t task_count, const PointResult& so_far) override {
    if (!world_.is_master()) return;
    task_ = task;
    task_count_ = task_count;
    task_clock_ = {};
    save_unfinished(so_far);
    if (is_sweep_ && console_.progress_is_due()) show_sweep_progress("", 0);
  }

  void progress(std::int64_t episode, double fraction_done, double best) override {
    if (!world_.is_master() || !console_.progress_is_due()) return;
    std::string status = fmt::format("episode {}", episode);
    if (!std::isnan(best)) status += fmt::format(", best {:.7g}", best);
    if (task_count_ > 1) status = fmt::format("task {}, {}", task_, status);
    if (is_sweep_) {
      show_sweep_progress(", " + status, fraction_done);
    } else {
      console_.show_progress(status, fraction_done, task_clock_.seconds());
    }
  }

  /// The master's point stands for the others of its round.
  void show_sweep_progress(std::string_view detail, double fraction_of_task) {
    const double of_round = (task_ + fraction_of_task) / task_count_;
    const double of_sweep = (round_.first + of_round * round_.count) / plan_.file().point_count();
    console_.show_progress(fmt::format("point {}{}", round_.first, detail), of_sweep,
                           clock_.seconds());
  }

  void warn(const std::string& message) override {
    if (!is_sweep_) console_.warn(message);
  }

  const World& world_;
  Console& console_;
  Dialogue& dialogue_;
  Stopwatch clock_;
  const JobPlan& plan_;
  bool is_sweep_;
  std::filesystem::path folder_;
  SweepRound round_{0, 0};
  RunOutcome outcome_;

  // The master's alone.
  std::optional<ResultFolder> claim_;
  Json record_;
  bool bad_input_ = false;
  bool has_state_ = false;
  bool began_state_ = false;
  std::size_t task_ = 0;
  std::size_t task_count_ = 1;
  Stopwatch task_clock_;
  Stopwatch since_save_;
};

}  // namespace

RunOutcome run_job(const World& world, const JobRequest& request, Console& console,
                   Dialogue& dialogue) {
  const Stopwatch clock;
  JobPlan plan(world, request);
  RunOutcome outcome;
  run_on_leaders(world, plan, console,
                 [&] { outcome = JobRun(plan, clock, request, console, dialogue).run(); });
  return outcome;
}

}  // namespace qestim::detail
