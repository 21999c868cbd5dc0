#include "drivers/run/runner.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <cmath>

#include "core/numerics/error.hpp"
#include "drivers/formats/array_writer.hpp"
#include "drivers/formats/text.hpp"
#include "drivers/output/record.hpp"
#include "drivers/output/saved_state.hpp"
#include "drivers/output/stop_signals.hpp"
#include "drivers/plan/groups.hpp"
#include "drivers/report/report.hpp"
#include "drivers/run/earlier_results.hpp"
#include "drivers/run/folder.hpp"
#include "drivers/run/point.hpp"
#include "drivers/run/record.hpp"
#include "parallel/checkpoint_section.hpp"

namespace qestim::detail {
namespace {

constexpr std::size_t kMostFilesNamed = 8;
constexpr double kSecondsBetweenSnapshots = 10;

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

/// The time for all that is done, from the `seconds` for that which this launch has added.
double at_this_pace(double seconds, double done_before, double done) {
  return done > done_before ? seconds * done / (done - done_before) : seconds;
}

/// One run of a job. The master keeps the record, and speaks for the point that it works on.
class JobRun final : private PointWatcher {
 public:
  JobRun(const JobPlan& plan, const Stopwatch& clock, const JobRequest& request, Console& console,
         Dialogue& dialogue)
      : world_(plan.leaders()),
        console_(console),
        clock_(clock),
        plan_(plan),
        is_sweep_(plan_.is_sweep()),
        stop_(world_, request, clock),
        run_{request.folder.value_or(request.file.stem().string() + ".out"),
             dialogue,
             stop_,
             request.checkpoint_every,
             {}},
        sweep_timer_(request.checkpoint_every) {
    std::string restored;
    on_master([&] { restored = start(request); });
    std::string shared =
        encode_section("run", [&](const Archive& archive) { keep_start(archive, restored); });
    world_.broadcast(shared);
    decode_section(shared, [&](const Archive& archive) { keep_start(archive, restored); });
    for (std::size_t point = 0; point < restored.size(); ++point) {
      if (restored[point] == 0) pending_.push_back(point);
    }
    dialogue.stop_on([this] { return stop_.cause(); });
  }
  ~JobRun() override { run_.dialogue.stop_on({}); }
  JobRun(const JobRun&) = delete;
  JobRun& operator=(const JobRun&) = delete;

  RunOutcome run() {
    World group = world_;
    while (round_.first + round_.count < pending_.size() && !has_ended_early()) {
      const std::size_t first = round_.first + round_.count;
      const std::size_t count = std::min<std::size_t>(world_.size(), pending_.size() - first);
      const int place = world_.rank() % static_cast<int>(count);
      if (is_sweep_ && count != round_.count) group = world_.split(place);
      round_ = {first, count};
      run_round(group, pending_[first + place]);
    }
    on_master([&] {
      if (folder_->start() == JobIdentity::Start::kNothingLeft) return repeat_result();
      // Some faults of the input show only when the first task meets them.
      if (bad_input_ && !record_->has_new_work()) {
        folder_->withdraw();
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
  [[nodiscard]] double total_seconds() const {
    return folder_->earlier_seconds() + clock_.seconds();
  }

  void share_failure() {
    std::string flags = {char(outcome_.failed), char(outcome_.stopped)};
    world_.broadcast(flags);
    outcome_.failed = flags[0] != 0;
    outcome_.stopped = flags[1] != 0;
  }

  /// Claims the folder. Returns a flag for each point: 1 if an earlier run has finished it.
  std::string start(const JobRequest& request) {
    identity_.emplace(plan_);
    record_.emplace(plan_, run_, request, *identity_, QESTIM_VERSION);
    folder_.emplace(run_.folder, request, *identity_);
    if (folder_->start() == JobIdentity::Start::kNothingLeft) return {};
    run_.episodes = identity_->episodes();
    run_.job = saved_job_checksum(run_.folder);
    run_.is_resumed = folder_->start() == JobIdentity::Start::kFromState;
    if (run_.is_resumed && is_sweep_) earlier_points_.emplace(run_.folder, *identity_);
    if (folder_->starts_again()) {
      tell("there is no checkpoint to go on from, so the job starts again");
    }
    std::vector<std::string> notices;
    std::string restored = record_->restore_points(notices);
    for (const std::string& notice : notices) tell(notice);
    if (!run_.is_resumed) show_snapshot({});
    return restored;
  }

  void tell(const std::string& notice) {
    console_.warn(notice);
    record_->warn(notice);
  }

  void keep_start(const Archive& archive, std::string& restored) {
    archive.keep_text("restored", restored);
    archive.keep_list("episodes", run_.episodes);
    archive.keep("job", run_.job);
    archive.keep("is_resumed", run_.is_resumed);
  }

  void run_round(const World& group, std::size_t point) {
    stop_.start_step();
    PointResult own = run_point(group, plan_, point, run_, *this);
    const bool is_last = round_.first + round_.count == pending_.size();
    // The wait for the other points is no step of work, so the question comes before it.
    if (world_.is_master() && !is_last) (void)stop_.cause();
    const bool sends = group.is_master() && !world_.is_master();
    const std::vector<std::string> others = world_.gather(sends ? own.to_bytes() : "");
    if (world_.is_master()) {
      add_point(point, std::move(own));
      // Rank r is the master of the round's point r.
      for (std::size_t rank = 1; rank < round_.count; ++rank) {
        add_point(pending_[round_.first + rank], PointResult::from_bytes(others[rank]));
      }
      if (is_sweep_ && (!is_last || has_ended_early())) pause_sweep();
    }
    share_failure();
  }

  void add_point(std::size_t point, PointResult result) {
    const std::string place = record_->place_of(point);
    if (result.failed && !outcome_.failed) {
      fail(place + result.error);
      bad_input_ = result.bad_input;
    }
    if (result.stopped && !has_ended_early()) outcome_.error = place + result.error;
    outcome_.stopped = outcome_.stopped || result.stopped;
    record_->add(point, std::move(result));
  }

  /// Between two rounds: saves the finished points if that is due, and stops if it must.
  void pause_sweep() {
    stop_.start_step();
    if (const std::string_view cause = stop_.cause(); !cause.empty() && !has_ended_early()) {
      outcome_.stopped = true;
      outcome_.error = stop_message(cause);
    }
    // A sweep that fails within moments leaves nothing worth resuming.
    const bool saves_failure = outcome_.failed && clock_.seconds() > kSecondsBetweenSnapshots;
    if (!outcome_.stopped && !saves_failure && !sweep_timer_.is_due()) return;
    const Stopwatch writing;
    try {
      record_->save_points();
    } catch (const RunError& error) {
      if (!outcome_.failed) fail(error.what());
    }
    sweep_timer_.note_save(writing.seconds());
    stop_.note_save(writing.seconds());
  }

  void fail(const std::string& cause) {
    outcome_.error += has_ended_early() ? "; " + cause : cause;
    outcome_.failed = true;
  }

  void stamp(Json& record) const {
    record["status"] = outcome_.failed ? "failed" : (outcome_.stopped ? "stopped" : "finished");
    record["seconds"] = total_seconds();
    if (outcome_.failed) record["error"] = outcome_.error;
  }

  void repeat_result() {
    const Json record = read_record(run_.folder).value();
    outcome_.record = record_text(record);
    outcome_.summary = {"The run has already finished; there is nothing left to do."};
    name_results(run_.folder, record);
  }

  void finish() {
    if (const std::size_t count = earlier_points_ ? record_->carry_over(*earlier_points_) : 0) {
      tell(fmt::format("this launch did not reach {}, whose results are those of an earlier one",
                       counted(count, "point")));
    }
    Json record = record_->assemble();
    // A sweep's warnings have waited for their counts.
    for (const Json& warning : record["warnings"]) console_.warn(warning);
    outcome_.summary = record_->summary();
    try {
      if (is_sweep_ && record_->has_tasks()) {
        const SweepTable table = sweep_table(record["tasks"]);
        save_csv(staging_of(run_.folder) / "sweep.csv", table.rows, table.header);
      }
      publish(record);
    } catch (const RunError& error) {
      fail(error.what());
      stamp(record);
    }
    outcome_.record = record_text(record);
  }

  void publish(Json& record) {
    stamp(record);
    const std::size_t warnings_shown = record["warnings"].size();
    std::set<std::string> files = record_->file_names();
    files.insert({"sweep.csv", "result.json"});
    const std::filesystem::path folder = folder_->publish(record, outcome_.stopped, files);
    if (!has_ended_early()) record_->remove_saved_points();
    for (std::size_t k = warnings_shown; k < record["warnings"].size(); ++k) {
      console_.warn(record["warnings"][k]);
    }
    const std::string points = is_sweep_ ? " " + counted(plan_.file().point_count(), "point") : "";
    const char* const early_end = outcome_.failed ? "The run failed." : "The run stopped early.";
    outcome_.summary.push_back(has_ended_early()
                                   ? early_end
                                   : fmt::format("Finished{} in {} on {}.", points,
                                                 seconds_in_words(total_seconds()),
                                                 counted(plan_.placement().ranks, "rank")));
    name_results(folder, record);
    // The results are in place by now, and stand without it.
    try {
      outcome_.summary.push_back("Open the report: " + write_report(record, folder).string());
    } catch (const RunError& error) {
      console_.warn(fmt::format("there is no report: {}", error.what()));
    }
  }

  void name_results(const std::filesystem::path& folder, const Json& record) {
    outcome_.summary.push_back(
        fmt::format("Results are in {}: {}", folder.string(), name_files(record["files"])));
  }

  /// Leaves what has been found in the staging folder, to be read meanwhile or after a kill.
  void show_snapshot(const Findings& so_far) {
    const Stopwatch writing;
    Json record = record_->assemble(pending_.empty() ? 0 : pending_[round_.first], so_far);
    record["seconds"] = total_seconds();
    try {
      folder_->show(record);
    } catch (const RunError& error) {
      console_.warn(error.what());
    }
    // A long sweep has a long record.
    next_snapshot_ = clock_.seconds() + std::max(kSecondsBetweenSnapshots, 200 * writing.seconds());
  }

  void task_starts(std::size_t task, std::size_t task_count, const Findings& so_far) override {
    if (!world_.is_master()) return;
    task_ = task;
    task_count_ = task_count;
    task_clock_ = {};
    fraction_at_start_.reset();
    if (clock_.seconds() >= next_snapshot_) show_snapshot(so_far);
    if (is_sweep_ && console_.progress_is_due()) show_sweep_progress("", 0);
  }

  void checkpoint_written(const Findings& so_far) override {
    if (world_.is_master()) show_snapshot(so_far);
  }

  void progress(std::int64_t episode, double fraction_done, double best) override {
    if (!fraction_at_start_) fraction_at_start_ = run_.is_resumed ? fraction_done : 0;
    if (!world_.is_master() || !console_.progress_is_due()) return;
    std::string status = fmt::format("episode {}", episode);
    if (!std::isnan(best)) status += fmt::format(", best {:.7g}", best);
    if (task_count_ > 1) status = fmt::format("task {}, {}", task_, status);
    if (is_sweep_) {
      show_sweep_progress(", " + status, fraction_done);
    } else {
      console_.show_progress(
          status, fraction_done,
          at_this_pace(task_clock_.seconds(), *fraction_at_start_, fraction_done));
    }
  }

  /// The master's point stands for the others of its round.
  void show_sweep_progress(std::string_view detail, double fraction_of_task) {
    const double of_round = (task_ + fraction_of_task) / task_count_;
    const auto points = static_cast<double>(plan_.file().point_count());
    const double restored = 1 - pending_.size() / points;
    const double of_sweep = restored + (round_.first + of_round * round_.count) / points;
    console_.show_progress(fmt::format("point {}{}", pending_[round_.first], detail), of_sweep,
                           at_this_pace(clock_.seconds(), restored, of_sweep));
  }

  void warn(const std::string& message) override {
    if (!is_sweep_) console_.warn(message);
  }

  const World& world_;
  Console& console_;
  Stopwatch clock_;
  const JobPlan& plan_;
  bool is_sweep_;
  StopRule stop_;
  RunContext run_;
  /// The points that no earlier run has finished; a round counts in these.
  std::vector<std::size_t> pending_;
  SweepRound round_{0, 0};
  RunOutcome outcome_;

  // The master's alone.
  std::optional<JobIdentity> identity_;
  std::optional<RunRecord> record_;
  std::optional<RunFolder> folder_;
  std::optional<EarlierPoints> earlier_points_;
  SaveTimer sweep_timer_;
  bool bad_input_ = false;
  std::size_t task_ = 0;
  std::size_t task_count_ = 1;
  Stopwatch task_clock_;
  std::optional<double> fraction_at_start_;
  double next_snapshot_ = kSecondsBetweenSnapshots;
};

}  // namespace

std::vector<std::string> check_job(const World& world, const JobRequest& request) {
  const JobPlan plan(world, request);
  std::vector<std::string> lines;
  world.together([&] {
    if (world.is_master()) lines = plan.describe();
  });
  return lines;
}

RunOutcome run_job(const World& world, const JobRequest& request, Console& console,
                   Dialogue& dialogue) {
  const Stopwatch clock;
  std::optional<StopSignals> signals;
  if (request.catch_signals) signals.emplace();
  JobPlan plan(world, request);
  RunOutcome outcome;
  run_on_leaders(world, plan, console,
                 [&] { outcome = JobRun(plan, clock, request, console, dialogue).run(); });
  return outcome;
}

}  // namespace qestim::detail
