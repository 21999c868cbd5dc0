#include "drivers/report/report.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <map>

#include "core/numerics/error.hpp"
#include "drivers/formats/atomic_file.hpp"
#include "drivers/formats/text.hpp"
#include "drivers/output/report_file.hpp"
#include "drivers/output/result_folder.hpp"
#include "drivers/report/assets.hpp"
#include "drivers/report/job_array.hpp"
#include "drivers/report/parts.hpp"

namespace qestim::detail {
namespace report {
namespace {

/// The policy makes the browser refuse to fetch anything.
constexpr const char* kHead =
    "<meta name=viewport content=\"width=device-width, initial-scale=1\">\n"
    "<meta http-equiv=Content-Security-Policy content=\"default-src 'none'; img-src data:; "
    "style-src 'unsafe-inline'; script-src 'unsafe-inline'\">\n";
constexpr std::size_t kMostPointsInDetail = 12;
constexpr std::size_t kMostWarningsUnfolded = 3;
constexpr std::size_t kMostWarningsListed = 500;

using Tasks = std::vector<TaskRecord>;

Html plots_of(const TaskRecord& task) {
  Html plots;
  for (const auto part : {search_plots, design_plots, sequence_plots, robust_plots, trace_plots,
                          bound_plots, fit_plots, posterior_plots, history_plots}) {
    plots += or_apology([&] { return part(task); });
  }
  return tag("div class=plots", plots);
}

std::string heading_of(const RunRecord& run, const TaskRecord& task) {
  return (run.task_count > 1 ? fmt::format("Task {}: ", task.index()) : "") + purpose_of(task);
}

/// The task whose answer opens the page: the last that improved on something, if any did.
const TaskRecord& leading_task(const Tasks& tasks) {
  return *std::ranges::max_element(tasks, {}, [](const TaskRecord& task) {
    const bool has_precision = !precision_of(task).after.empty();
    const bool only_measures = task.kind() == "evaluate" || task.kind() == "bayes_bounds";
    return std::tuple(has_precision, !only_measures, task.index());
  });
}

Html task_sections(const RunRecord& run, const Tasks& tasks, const TaskRecord* answered) {
  Html sections;
  for (const TaskRecord& task : tasks) {
    sections += tag("h2", heading_of(run, task)) + (&task == answered ? Html() : answer_of(task)) +
                plots_of(task) + results_of(task);
  }
  return sections;
}

Html status_notice(const RunRecord& run) {
  const std::string status = text_in(field(run.record, "status"));
  if (status == "finished") return {};
  std::string text = "The run has not ended, or was killed. This is its last snapshot.";
  if (status == "stopped") text = "The run stopped early. Continue it with --resume.";
  if (status == "failed") text = "The run failed: " + text_in(field(run.record, "error"));
  return tag("p class=notice", text);
}

Html missing_files_notice(const RunRecord& run) {
  std::vector<std::string> missing;
  for (const std::string& name : run.files) {
    std::error_code ignored;
    if (!std::filesystem::exists(run.folder / name, ignored)) missing.push_back(name);
  }
  if (missing.empty()) return {};
  return tag("p class=notice",
             fmt::format("The folder lacks {} of the run, such as {}, so plots may be missing.",
                         counted(missing.size(), "file"), missing[0]));
}

Html warnings_notice(const RunRecord& run) {
  const Json& warnings = field(run.record, "warnings");
  if (warnings.empty()) return {};
  const auto list = [&](std::size_t first, std::size_t last) {
    Html items;
    for (std::size_t k = first; k < std::min(last, warnings.size()); ++k) {
      items += tag("li", text_in(element(warnings, k)));
    }
    return tag("ul", items);
  };
  Html content = tag("b", counted(warnings.size(), "warning")) + list(0, kMostWarningsUnfolded);
  if (warnings.size() > kMostWarningsUnfolded) {
    const bool fit = warnings.size() <= kMostWarningsListed;
    content +=
        tag("details", tag("summary", fit ? "The others" : "More; result.json has them all") +
                           list(kMostWarningsUnfolded, kMostWarningsListed));
  }
  return tag("div class=notice", content);
}

Html plain_body(const RunRecord& run, const Tasks& tasks) {
  const TaskRecord& leading = leading_task(tasks);
  const Html source = run.task_count > 1 ? tag("p class=source", heading_of(run, leading)) : Html();
  return source + answer_of(leading) + course_of(tasks) + warnings_notice(run) +
         task_sections(run, tasks, &leading);
}

/// The point with the least product of deviations, which no choice of units changes; or with the
/// least joint bound, where that is the answer.
std::optional<std::size_t> most_precise(const Tasks& points) {
  std::optional<std::size_t> best;
  double least = HUGE_VAL;
  for (std::size_t k = 0; k < points.size(); ++k) {
    const std::vector<std::string> joint = joint_bounds_in(points[k]);
    const Precision precision = precision_of(points[k]);
    const bool is_joint = !joint.empty() && precision.ideal.empty();
    const Numbers deviations = is_joint ? numbers_in(points[k].found(joint[0])) : precision.after;
    const bool lacks_cycle =
        is_joint && precision.is_sensitivity && points[k].asked("per_time") != true;
    double size = lacks_cycle ? std::log(number_in(points[k].found("cycle"))) : 0;
    for (const double deviation : deviations) size += std::log(deviation);
    if (deviations.empty() || !(size < least)) continue;
    least = size;
    best = k;
  }
  return best;
}

/// The best point, and others spread over the sweep.
Html point_sections(const RunRecord& run, const std::vector<Tasks>& points, std::size_t best) {
  std::set<std::size_t> chosen{best};
  for (std::size_t k = 0; k < kMostPointsInDetail; ++k) {
    chosen.insert(k * (points.size() - 1) / (kMostPointsInDetail - 1));
  }
  Html sections = tag("h2", "Single points");
  if (chosen.size() < points.size()) {
    sections +=
        tag("p class=note", fmt::format("{} of the {} points.", chosen.size(), points.size()));
  }
  for (const std::size_t k : chosen) {
    const TaskRecord& first = points[k].front();
    const Html title =
        fmt::format("{}: {}",
                    first.found("folder").is_null() ? "Point " + text_in(first.found("point"))
                                                    : "Folder " + text_in(first.found("folder")),
                    point_label(first));
    sections += tag(k == best ? "details open" : "details",
                    tag("summary", title) + task_sections(run, points[k], nullptr));
  }
  return sections;
}

Html sweep_body(const RunRecord& run, const Tasks& tasks, const Html& notices) {
  std::vector<Tasks> points;
  std::map<std::size_t, Tasks> by_task;
  std::map<std::size_t, std::vector<std::size_t>> points_of_task;
  for (const TaskRecord& task : tasks) {
    if (points.empty() || task.index() == 0) {
      points.emplace_back();
    }
    points.back().push_back(task);
    by_task[task.index()].push_back(task);
    points_of_task[task.index()].push_back(points.size() - 1);
  }
  const std::size_t leading = leading_task(points.front()).index();
  const std::optional<std::size_t> best = most_precise(by_task[leading]);
  const TaskRecord& answered = by_task[leading][best.value_or(0)];
  Html body = tag("p class=source",
                  fmt::format("{} of {}: {}{}",
                              !best                                ? "The first"
                              : answered.entry().contains("cycle") ? "The most sensitive"
                                                                   : "The most precise",
                              counted(points.size(), "point"), point_label(answered),
                              run.task_count > 1 ? " · " + heading_of(run, answered) : "")) +
              answer_of(answered) + notices;
  for (const auto& [index, entries] : by_task) {
    body += tag("h2", heading_of(run, entries.front()) + ", over the sweep") + sweep_of(entries);
  }
  return body + point_sections(run, points, points_of_task[leading][best.value_or(0)]);
}

Html body_of(const RunRecord& run) {
  Tasks tasks;
  for (std::size_t k = 0; k < field(run.record, "tasks").size(); ++k) tasks.emplace_back(run, k);
  if (tasks.empty()) return tag("p", "No task has a result.") + warnings_notice(run);
  return tasks.front().entry().contains("point") ? sweep_body(run, tasks, warnings_notice(run))
                                                 : plain_body(run, tasks);
}

Html framed(const std::string& name, const Html& facts, const Html& content) {
  const Html main = tag("header", tag("h1", name) + tag("p", facts)) + content +
                    tag("noscript", tag("p class=notice", "The plots need JavaScript."));
  return Html::trusted(std::string(kReportOpening) + kHead) + tag("title", name + " · qestim") +
         tag("style", Html::trusted(kStyle)) + tag("main", main) + "\n" +
         tag("script", Html::trusted(kScript)) + Html::trusted("\n</html>\n");
}

std::string name_of(const RunRecord& run) {
  const std::filesystem::path job = job_file_of(run);
  return job.empty() ? "Results" : job.stem().string();
}

Html page_of(const JobArray& array) {
  const RunRecord& run = array.first_run();
  return framed(name_of(run), "qestim · several runs",
                sweep_body(run, array.tasks(), array.overview()));
}

Html page_of(const RunRecord& run) {
  const double seconds = number_in(field(run.record, "seconds"));
  const Html facts = fmt::format("qestim · {}{}", text_in(field(run.record, "status")),
                                 std::isfinite(seconds) ? " · " + seconds_in_words(seconds) : "");
  return framed(name_of(run), facts,
                status_notice(run) + open_points_of(run) + missing_files_notice(run) +
                    or_apology([&] { return body_of(run); }) + tag("h2", "Reproduce this run") +
                    recipe_of(run));
}

template <class Runs>
std::filesystem::path write_page(const Runs& runs, const std::filesystem::path& folder) {
  std::filesystem::path path = folder / kReportName;
  std::error_code ignored;
  if (std::filesystem::exists(std::filesystem::symlink_status(path, ignored)) && !is_report(path)) {
    throw RunError(fmt::format(
        "{} is not a report of qestim; move it away, and run 'qestim report'", path.string()));
  }
  std::string page;
  try {
    page = page_of(runs).markup();
  } catch (const std::exception& error) {
    throw RunError(fmt::format("cannot make {}: {}", path.string(), error.what()));
  }
  write_file(path, page);
  return path;
}

}  // namespace
}  // namespace report

std::filesystem::path write_report(const nlohmann::ordered_json& record,
                                   const std::filesystem::path& folder) {
  return report::write_page(report::RunRecord(record, folder), folder);
}

std::vector<std::filesystem::path> gather_runs(std::vector<std::filesystem::path> folders) {
  std::error_code ignored;
  for (const std::filesystem::path& folder : folders) {
    if (std::filesystem::exists(folder, ignored)) continue;
    throw InputError(fmt::format("there is no folder '{}'", folder.string()));
  }
  const std::filesystem::path target = (folders[0] / "..").lexically_normal();
  // A shell's * also matches logs, and what was gathered before.
  std::erase_if(folders,
                [&](const auto& one) { return !std::filesystem::is_directory(one, ignored); });
  if (read_record(target) || read_record(staging_of(target))) {
    throw InputError(fmt::format("'{}' has a report of its own run", target.string()));
  }
  const report::JobArray array(folders);
  array.save_table(target / "runs.csv");
  return {target / "runs.csv", report::write_page(array, target)};
}

std::vector<std::filesystem::path> rebuild_report(const std::filesystem::path& folder) {
  if (const auto stored = report::read_stored_run(folder)) {
    return {report::write_page(report::RunRecord(stored->record, stored->folder), folder)};
  }
  std::error_code ignored;
  if (std::filesystem::is_directory(staging_of(folder), ignored)) {
    throw InputError(fmt::format(
        "the run in '{}' has saved nothing yet; it does so at each checkpoint", folder.string()));
  }
  if (const auto runs = report::runs_within(folder); !runs.empty()) return gather_runs(runs);
  throw InputError(
      fmt::format("'{}' is not the folder of a run: it has no result.json", folder.string()));
}

}  // namespace qestim::detail
