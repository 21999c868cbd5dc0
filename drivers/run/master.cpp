#include "drivers/run/master.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

#include "core/numerics/error.hpp"
#include "drivers/formats/text.hpp"
#include "drivers/output/record.hpp"
#include "drivers/output/saved_state.hpp"
#include "drivers/plan/outlook.hpp"
#include "drivers/report/report.hpp"
#include "drivers/run/point.hpp"
#include "parallel/checkpoint_section.hpp"

namespace qestim::detail {
namespace {

constexpr std::size_t kMostFilesNamed = 8;
constexpr double kSecondsBetweenSnapshots = 10;
/// A long sweep has a long record, so this much more time goes into the work than into writing it.
constexpr double kWorkPerSnapshot = 200;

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

}  // namespace

RunMaster::RunMaster(const JobPlan& plan, const JobRequest& request, RunContext& run,
                     Console& console, const Stopwatch& clock)
    : plan_(plan),
      run_(run),
      console_(console),
      clock_(clock),
      identity_(plan),
      record_(plan, run, request, identity_, QESTIM_VERSION),
      folder_(run.folder, request, identity_),
      sweep_timer_(request.checkpoint_every),
      next_snapshot_(kSecondsBetweenSnapshots) {
  std::vector<std::size_t> pending;
  if (folder_.start() != JobIdentity::Start::kNothingLeft) {
    take_up_earlier_work(request.resume);
    for (std::size_t point = 0; point < plan.costs().size(); ++point) {
      if (!record_.points().contains(point)) pending.push_back(point);
    }
  }
  dealer_.emplace(plan.costs(), pending, plan.cluster().ranks);
  progress_.emplace(plan.costs(), pending, plan.is_sweep(), run.is_resumed);
  if (!pending.empty() && !run.is_resumed) show_snapshot();
}

void RunMaster::take_up_earlier_work(bool resumes) {
  run_.episodes = identity_.episodes();
  run_.job = saved_job_checksum(run_.folder);
  run_.is_resumed = folder_.start() == JobIdentity::Start::kFromState;
  std::vector<std::string> notices;
  if (plan_.is_sweep()) slots_.emplace(run_.folder, identity_.sweep_lists());
  if (plan_.is_sweep() && resumes) {
    earlier_.emplace(run_.folder, identity_);
    if (!earlier_->change().empty()) notices.push_back(earlier_->change());
    record_.restore_points(*slots_, *earlier_, notices);
  }
  restored_ = record_.points().size();
  if (folder_.starts_again() && restored_ == 0) {
    tell("there is no checkpoint to go on from, so the job starts again");
  }
  for (const std::string& notice : notices) tell(notice);
}

void RunMaster::tell(const std::string& notice) {
  console_.warn(notice);
  record_.warn(notice);
}

std::string RunMaster::brief(std::size_t point) {
  PointOrder order{point, slots_ ? (*slots_)(point) : 0, plan_.placement_of(point)};
  if (const std::optional<std::size_t> before = plan_.point_before(point)) {
    order.followed = record_.points().at(*before).designs;
  }
  return encode_section("order", [&](const Archive& archive) { order.keep(archive); });
}

void RunMaster::hear(std::size_t point, const std::string& bytes) {
  PointNews news;
  decode_section(bytes, [&](const Archive& archive) { news.keep(archive); });
  progress_->hear(point, news);
  has_findings_ = has_findings_ || (news.so_far && !news.so_far->tasks.empty());
  if (news.so_far) record_.update(point, std::move(*news.so_far));
  if (news.is_checkpoint) next_snapshot_ = std::min(next_snapshot_, earliest_snapshot_);
}

void RunMaster::receive(std::size_t point, const std::string& report, bool has_paused) {
  PointResult result = PointResult::from_bytes(report);
  if (!has_paused) progress_->finish(point, result.failed);
  has_unsaved_points_ = has_unsaved_points_ || result.is_finished();
  record_.add(point, std::move(result));
}

std::string RunMaster::watch(const Dealer& dealer, bool is_free) {
  if (dealer.is_finished()) return {};
  if (console_.progress_is_due()) progress_->show(console_, dealer.under_way());
  if ((plan_.is_sweep() || has_findings_) && clock_.seconds() >= next_snapshot_) show_snapshot();
  if (plan_.is_sweep() && has_unsaved_points_ && sweep_timer_.is_due()) save_points();
  if (!fault_.empty()) return fault_;
  return is_free ? std::string(run_.stop.cause()) : "";
}

void RunMaster::save_points() {
  const Stopwatch writing;
  try {
    record_.save_points(*slots_);
  } catch (const RunError& error) {
    if (fault_.empty()) fault_ = error.what();
  }
  has_unsaved_points_ = false;
  sweep_timer_.note_save(writing.seconds());
  run_.stop.note_save(writing.seconds());
}

void RunMaster::show_snapshot() {
  const Stopwatch writing;
  Json record = record_.assemble();
  record["seconds"] = total_seconds();
  if (!folder_.earlier_usage().is_null()) record["usage"] = folder_.earlier_usage();
  for (const auto& [point, ranks] : dealer_->under_way()) {
    if (!plan_.is_sweep()) break;
    Json state = record_.head_of(point);
    state.update(progress_->describe(point, ranks.size()));
    record["under_way"].push_back(std::move(state));
  }
  try {
    folder_.show(record);
  } catch (const RunError& error) {
    console_.warn(error.what());
  }
  const double rest = plan_.is_sweep() ? kWorkPerSnapshot * writing.seconds() : 0;
  has_findings_ = false;
  earliest_snapshot_ = clock_.seconds() + rest;
  next_snapshot_ = clock_.seconds() + std::max(kSecondsBetweenSnapshots, rest);
}

void RunMaster::fail(const std::string& cause) {
  outcome_.error += outcome_.error.empty() ? cause : "; " + cause;
  outcome_.failed = true;
}

void RunMaster::settle_ending(const std::string& stop) {
  std::size_t failures = 0;
  std::string first_failure;
  for (const auto& [point, result] : record_.points()) {
    const std::string message = record_.place_of(point) + result.error;
    if (result.failed && failures++ == 0) first_failure = message;
    // One that was moving to more ranks has no cause of its own.
    if (result.stopped && !result.failed && !result.error.empty() && outcome_.error.empty()) {
      outcome_.error = message;
    }
    outcome_.stopped = outcome_.stopped || result.stopped;
  }
  outcome_.stopped = outcome_.stopped || !stop.empty();
  if (!stop.empty() && outcome_.error.empty()) outcome_.error = stop_message(stop);
  if (!fault_.empty()) outcome_.error.clear();
  if (failures > 0) {
    fail(failures == 1 ? first_failure
                       : fmt::format("{} (the first of {} that failed)", first_failure,
                                     counted(failures, "point")));
  }
}

/// Some faults of the input show only when the first task meets them.
void RunMaster::refuse_bad_input() const {
  const auto is_finished = [](const auto& point) { return point.second.is_finished(); };
  if (record_.has_new_work() || std::ranges::any_of(record_.points(), is_finished)) return;
  for (const auto& [point, result] : record_.points()) {
    if (!result.bad_input) continue;
    folder_.withdraw();
    throw InputError(record_.place_of(point) + result.error);
  }
}

RunOutcome RunMaster::finish(const std::string& stop, const Usage& usage) {
  if (folder_.start() == JobIdentity::Start::kNothingLeft) return repeat_result();
  settle_ending(stop);
  refuse_bad_input();
  if (keeps_points()) save_points();
  if (!fault_.empty()) fail(fault_);
  if (const std::size_t count = earlier_ ? record_.carry_over(*earlier_) : 0) {
    tell(fmt::format("this launch did not reach {}, whose results are those of an earlier one",
                     counted(count, "point")));
  }
  Json record = record_.assemble();
  record["usage"] = usage.after(folder_.earlier_usage());
  // A sweep's warnings have waited for their counts.
  for (const Json& warning : record["warnings"]) console_.warn(warning);
  outcome_.summary = record_.summary();
  try {
    publish(record, usage);
  } catch (const RunError& error) {
    fail(error.what());
    stamp(record);
  }
  outcome_.record = record_text(record);
  return std::move(outcome_);
}

RunOutcome RunMaster::repeat_result() {
  const Json record = read_record(run_.folder).value();
  outcome_.record = record_text(record);
  outcome_.summary = {"The run has already finished; there is nothing left to do."};
  name_results(run_.folder, record);
  return std::move(outcome_);
}

bool RunMaster::keeps_points() const {
  return plan_.is_sweep() && (has_ended_early() || record_.needs_saved_points());
}

void RunMaster::stamp(Json& record) const {
  record["status"] = outcome_.failed ? "failed" : (outcome_.stopped ? "stopped" : "finished");
  record["seconds"] = total_seconds();
  if (outcome_.failed) record["error"] = outcome_.error;
}

/// So a point that always fails does not keep the others out of the folder.
bool RunMaster::loses_no_result() const {
  return earlier_ && std::ranges::all_of(record_.points(), [&](const auto& point) {
           return !point.second.failed ||
                  point.second.tasks.size() >= earlier_->published_tasks(point.first);
         });
}

void RunMaster::publish(Json& record, const Usage& usage) {
  const std::set<std::string> files = record_.stage_files(record);
  stamp(record);
  const std::size_t warnings_shown = record["warnings"].size();
  const std::filesystem::path folder =
      folder_.publish(record, outcome_.stopped || loses_no_result(), files, keeps_points());
  for (std::size_t k = warnings_shown; k < record["warnings"].size(); ++k) {
    console_.warn(record["warnings"][k]);
  }
  outcome_.summary.push_back(ending_in_words(record));
  summarise_idleness(usage);
  name_results(folder, record);
  // The results are in place by now, and stand without it.
  try {
    outcome_.summary.push_back("Open the report: " + write_report(record, folder).string());
  } catch (const RunError& error) {
    console_.warn(fmt::format("there is no report: {}", error.what()));
  }
}

std::string RunMaster::ending_in_words(const Json& record) const {
  const std::string all = counted(plan_.costs().size(), "point");
  if (record.contains("failed_points") && !outcome_.stopped) {
    return fmt::format("The run failed at {} of its {}.", record["failed_points"].size(), all);
  }
  if (has_ended_early()) return outcome_.failed ? "The run failed." : "The run stopped early.";
  return fmt::format("Finished{} in {} on {}{}.", plan_.is_sweep() ? " " + all : "",
                     seconds_in_words(total_seconds()), counted(plan_.cluster().ranks, "rank"),
                     restored_ > 0 ? fmt::format("; {} had been found before", restored_) : "");
}

void RunMaster::summarise_idleness(const Usage& usage) {
  // Before that, waits that the plan does not explain are those of starting.
  constexpr double kSecondsToJudge = 2;
  if (usage.busy_share >= kFairBusyShare || outcome_.failed) return;
  const Outlook outlook(plan_);
  const bool was_short_of_points = restored_ > 0 && !outlook.expects_idleness();
  if (!outlook.expects_idleness() && clock_.seconds() < kSecondsToJudge) return;
  outcome_.summary.push_back(fmt::format(
      "The ranks were idle for {} of their time: {}.", per_cent_in_words(1 - usage.busy_share),
      was_short_of_points ? fmt::format("earlier launches had left only {}",
                                        counted(plan_.costs().size() - restored_, "point"))
                          : outlook.cause_of_idleness()));
}

void RunMaster::name_results(const std::filesystem::path& folder, const Json& record) {
  outcome_.summary.push_back(
      fmt::format("Results are in {}: {}", folder.string(), name_files(record["files"])));
}

}  // namespace qestim::detail
