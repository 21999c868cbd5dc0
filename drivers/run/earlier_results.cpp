#include "drivers/run/earlier_results.hpp"

#include <algorithm>
#include <charconv>

#include "drivers/output/result_folder.hpp"
#include "drivers/run/resume.hpp"

namespace qestim::detail {
namespace {

std::optional<std::size_t> point_of_file(std::string_view name) {
  constexpr std::string_view kStart = "point-";
  if (!name.starts_with(kStart)) return std::nullopt;
  std::size_t point = 0;
  const char* const last = name.data() + name.size();
  const auto [end, error] = std::from_chars(name.data() + kStart.size(), last, point);
  return error == std::errc() && end != last && *end == '/' ? std::optional(point) : std::nullopt;
}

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

}  // namespace

EarlierPoints::EarlierPoints(std::filesystem::path folder, const JobIdentity& identity)
    : folder_(std::move(folder)) {
  const std::filesystem::path staging = staging_of(folder_);
  for (const std::filesystem::path& root : {staging, failed_run_of(folder_), folder_}) {
    Json record = read_record(root).value_or(Json::object());
    // After --force, the folder may still hold the results of another job.
    if (root != staging && !identity.difference_from(record).empty()) continue;
    Launch& launch = launches_.emplace_back(Launch{root, {}});
    for (Json& entry : record["tasks"]) {
      if (!is_entry_of_a_point(entry)) continue;
      Findings& found = launch.points[entry["point"].get<std::size_t>()];
      found.tasks.push_back(std::move(entry));
    }
    if (root == staging) record["files"] = files_staged_in(staging);
    for (const Json& file : record["files"]) {
      const std::string name = file.is_string() ? file.get<std::string>() : "";
      if (const auto point = point_of_file(name)) launch.points[*point].files.push_back({name});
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

Findings EarlierPoints::carry_over(std::size_t point) const {
  std::optional<Findings> carried;
  for (const Launch& launch : launches_) {
    const auto left = launch.points.find(point);
    if (left == launch.points.end()) continue;
    if (!carried) carried.emplace().tasks = left->second.tasks;
    for (const FileMark& file : left->second.files) {
      if (std::ranges::count(carried->files, file.name, &FileMark::name) > 0) continue;
      const FileMark mark = mark_of(launch.root, file.name);
      if (stage_again(folder_, mark)) carried->files.push_back(mark);
    }
  }
  return carried.value_or(Findings{});
}

}  // namespace qestim::detail
