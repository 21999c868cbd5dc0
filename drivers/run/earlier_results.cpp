#include "drivers/run/earlier_results.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "drivers/formats/text.hpp"
#include "drivers/output/result_folder.hpp"
#include "drivers/output/sweep_warnings.hpp"
#include "drivers/run/point_numbers.hpp"
#include "drivers/run/resume.hpp"

namespace qestim::detail {
namespace {

/// A killed run has made no list of them.
Json files_staged_in(const std::filesystem::path& staging) {
  Json names = Json::array();
  std::error_code ignored;
  for (const auto& entry : std::filesystem::recursive_directory_iterator(staging, ignored)) {
    if (!entry.is_regular_file(ignored) || entry.path().extension() == ".partial") continue;
    names.push_back(entry.path().lexically_relative(staging).string());
  }
  return names;
}

bool is_entry_of_a_point(const Json& entry) {
  return entry.is_object() && entry.value("point", Json()).is_number_unsigned();
}

std::string change_in_words(const Renumbering& renumber) {
  const std::size_t shared = renumber.shared_count();
  if (shared == renumber.from_count()) return {};
  return fmt::format("the sweep no longer has {} of its {}, whose results are dropped",
                     renumber.from_count() - shared,
                     counted(renumber.from_count(), "earlier point"));
}

}  // namespace

EarlierPoints::EarlierPoints(std::filesystem::path folder, const JobIdentity& identity)
    : folder_(std::move(folder)) {
  for (const auto& root : {staging_of(folder_), failed_run_of(folder_), folder_}) {
    read_launch(root, identity);
  }
}

void EarlierPoints::read_launch(const std::filesystem::path& root, const JobIdentity& identity) {
  const std::filesystem::path staging = staging_of(folder_);
  Json record = read_record(root).value_or(Json::object());
  // After --force, the folder may still hold the results of another job.
  if (root != staging && !identity.difference_from(record).empty()) return;
  const Json& lists = identity.sweep_lists();
  const Renumbering renumber(root == staging ? lists : sweep_lists_in(record), lists);
  if (root == folder_) change_ = change_in_words(renumber);
  const bool is_whole = root == folder_ && record["status"] == "finished" &&
                        identity.has_episodes_of(record) && !record.contains("gathered");
  Launch& launch = launches_.emplace_back(Launch{root});
  for (Json& entry : record["tasks"]) {
    const auto point = is_entry_of_a_point(entry) ? renumber(entry["point"]) : std::nullopt;
    if (!point) continue;
    launch.numbers_then[*point] = entry["point"];
    for (const char* key : {"point", "values", "task"}) entry.erase(key);
    launch.points[*point].tasks.push_back(std::move(entry));
    if (is_whole) launch.whole.insert(*point);
  }
  for (auto& [before, warnings] : SweepWarnings::read(record)) {
    const std::optional<std::size_t> point = renumber(before);
    if (!point) continue;
    launch.points[*point].warnings = std::move(warnings);
    // The figures in them may have lost their trailing zeros.
    launch.whole.erase(*point);
  }
  launch.gathered = record.value("gathered", Json::object());
  if (root == staging) record["files"] = files_staged_in(staging);
  for (const Json& file : record["files"]) {
    const std::string name = file.is_string() ? file.get<std::string>() : "";
    const std::optional<std::size_t> before = point_of_file(name);
    const std::optional<std::size_t> point = before ? renumber(*before) : std::nullopt;
    if (!point) continue;
    launch.points[*point].files.push_back({name});
    // Checkpoints look for a file under its present name.
    const std::string present = file_of_point(name, *point);
    std::error_code ignored;
    if (*point != *before && !std::filesystem::exists(staging / present, ignored)) {
      (void)stage_file(folder_, root, name, present);
    }
  }
}

std::set<std::size_t> EarlierPoints::points() const {
  std::set<std::size_t> all;
  for (const Launch& launch : launches_) {
    for (const auto& left : launch.points) all.insert(left.first);
  }
  return all;
}

bool EarlierPoints::stage(const Launch& launch, const std::string& name, std::size_t point,
                          Findings& findings) const {
  FileMark mark = mark_of(launch.root, name);
  mark.name = file_of_point(name, point);
  if (std::ranges::count(findings.files, mark.name, &FileMark::name) > 0) return true;
  if (!stage_again(folder_, mark) && !stage_file(folder_, launch.root, name, mark.name))
    return false;
  findings.files.push_back(std::move(mark));
  return true;
}

Findings EarlierPoints::carry_over(std::size_t point) const {
  Findings carried;
  for (const Launch& launch : launches_) {
    const auto left = launch.points.find(point);
    if (left == launch.points.end()) continue;
    if (carried.tasks.empty()) {
      carried.tasks = left->second.tasks;
      carried.warnings = left->second.warnings;
    }
    if (carried.arrays.empty() && launch.numbers_then.contains(point)) {
      carried.arrays = arrays_of_point(launch.root, launch.gathered, launch.numbers_then.at(point));
    }
    for (const FileMark& file : left->second.files) stage(launch, file.name, point, carried);
  }
  return carried;
}

std::optional<Findings> EarlierPoints::finished(std::size_t point) const {
  if (!launches_.back().whole.contains(point)) return std::nullopt;
  const Findings& left = launches_.back().points.at(point);
  Findings found{left.tasks, {}, {"as an earlier launch has found it"}};
  for (const FileMark& file : left.files) {
    if (!stage(launches_.back(), file.name, point, found)) return std::nullopt;
  }
  return found;
}

std::size_t EarlierPoints::published_tasks(std::size_t point) const {
  const Launch& oldest = launches_.back();
  if (oldest.root != folder_ || !oldest.points.contains(point)) return 0;
  return std::ranges::count_if(oldest.points.at(point).tasks,
                               [](const Json& entry) { return !entry.contains("unfinished"); });
}

}  // namespace qestim::detail
