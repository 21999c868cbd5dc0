#include "drivers/report/job_array.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <cstring>
#include <fstream>
#include <map>

#include "core/numerics/error.hpp"
#include "drivers/formats/array_writer.hpp"
#include "drivers/formats/text.hpp"
#include "drivers/output/record.hpp"
#include "drivers/output/result_folder.hpp"

namespace qestim::detail::report {
namespace {

/// An entry of [values] goes by its own name, and a list is one setting.
void add_settings(const Json& node, const std::string& name, Json& settings) {
  if (!node.is_object() && !(name == "task" && node.is_array())) {
    settings[name.starts_with("values.") ? name.substr(name.find('.') + 1) : name] = node;
    return;
  }
  for (const auto& [key, item] : node.items()) {
    add_settings(item, name.empty() ? key : fmt::format("{}.{}", name, key), settings);
  }
}

/// What the tables of two runs must share.
Json outline_of(const Json& job) {
  Json outline = Json::array();
  const Json& tasks = field(job, "task");
  for (const Json& task : tasks.is_array() ? tasks : Json::array({tasks})) {
    outline.push_back(field(task, "kind"));
  }
  outline.push_back(field(field(job, "system"), "unknowns"));
  for (const auto& [name, axis] : field(job, "sweep").items()) {
    if (axis.is_structured()) outline.push_back(name);
  }
  return outline;
}

std::string name_of(const std::filesystem::path& folder) {
  return (folder.has_filename() ? folder : folder.parent_path()).filename().string();
}

}  // namespace

JobArray::JobArray(std::vector<std::filesystem::path> folders) {
  // So that 10 comes after 9.
  std::ranges::sort(folders, [](const auto& one, const auto& other) {
    return ::strverscmp(one.c_str(), other.c_str()) < 0;
  });
  for (const std::filesystem::path& folder : folders) {
    Member& member = members_.emplace_back(Member{folder, read_stored_run(folder)});
    if (member.stored) add_settings(field(member.stored->record, "job"), "", member.settings);
  }
  find_differences();
  require_like_tasks();
  for (const Member& member : members_) {
    if (!member.stored) continue;
    const RunRecord& run = runs_.emplace_back(member.stored->record, member.stored->folder);
    for (std::size_t k = 0; k < field(run.record, "tasks").size(); ++k) tasks_.emplace_back(run, k);
  }
  if (tasks_.empty()) throw InputError("none of the folders has a result yet");
  add_values();
}

void JobArray::find_differences() {
  const auto first =
      std::ranges::find_if(members_, [](const auto& one) { return bool(one.stored); });
  for (const Member& member : members_) {
    if (!member.stored) continue;
    Json both = first->settings;
    both.update(member.settings);
    for (const auto& [name, unused] : both.items()) {
      if (field(first->settings, name) != field(member.settings, name) &&
          std::ranges::count(differences_, name) == 0) {
        differences_.push_back(name);
      }
    }
  }
}

void JobArray::require_like_tasks() const {
  const Member* first = nullptr;
  for (const Member& member : members_) {
    if (!member.stored) continue;
    if (first == nullptr) first = &member;
    if (outline_of(field(member.stored->record, "job")) !=
        outline_of(field(first->stored->record, "job"))) {
      throw InputError(fmt::format(
          "'{}' and '{}' cannot share a table, as their tasks, unknowns or swept names differ",
          first->folder.string(), member.folder.string()));
    }
  }
}

void JobArray::add_values() {
  std::vector<Json> values;
  std::set<std::string> numeric(differences_.begin(), differences_.end());
  auto task = tasks_.begin();
  for (const Member& member : members_) {
    for (std::size_t k = 0; member.stored && k < field(member.stored->record, "tasks").size();
         ++k) {
      Json& own = values.emplace_back(Json::object());
      for (const std::string& name : differences_) {
        const double number = task->evaluate(field(member.settings, name));
        own[name] = number;
        if (!std::isfinite(number)) numeric.erase(name);
      }
      if (task->found("values").is_object()) own.update(task->found("values"));
      ++task;
    }
  }
  // Runs that differ in a word, such as the method, are told apart by their numbers.
  const bool needs_number = differences_.empty() || numeric.size() < differences_.size();
  auto own = values.begin();
  for (std::size_t run = 0; run < members_.size(); ++run) {
    if (!members_[run].stored) continue;
    std::size_t position = 0;
    for (Json& entry : members_[run].stored->record["tasks"]) {
      for (const std::string& name : differences_) {
        if (!numeric.contains(name)) own->erase(name);
      }
      if (needs_number) (*own)["run"] = run;
      entry["values"] = std::move(*own++);
      entry["folder"] = name_of(members_[run].folder);
      if (!entry.contains("task")) entry["task"] = position++;
    }
  }
}

Html JobArray::overview() const {
  constexpr std::size_t kMostRowsUnfolded = 12;
  Row header{"Run", "Folder", "Status"};
  header.insert(header.end(), differences_.begin(), differences_.end());
  header.emplace_back("Error and warnings");
  std::vector<Row> rows;
  std::size_t unfinished = 0;
  std::size_t warned = 0;
  for (const Member& member : members_) {
    const Json none;
    const Json& record = member.stored ? member.stored->record : none;
    const std::string status = member.stored ? text_in(field(record, "status")) : "no results";
    Row row{std::to_string(rows.size()), name_of(member.folder), status};
    for (const std::string& name : differences_)
      row.emplace_back(text_in(field(member.settings, name)));
    Html remarks = text_in(field(record, "error"));
    for (const Json& warning : field(record, "warnings")) remarks += tag("div", text_in(warning));
    row.push_back(remarks);
    rows.push_back(std::move(row));
    if (status != "finished") ++unfinished;
    if (!field(record, "warnings").empty()) ++warned;
  }
  const Html notice =
      unfinished + warned == 0
          ? Html()
          : tag("p class=notice", fmt::format("Of {}, not finished: {}; with warnings: {}.",
                                              counted(rows.size(), "run"), unfinished, warned));
  return notice + tag(rows.size() <= kMostRowsUnfolded ? "details open" : "details",
                      tag("summary", "The runs") + table_of(header, rows));
}

/// Its tasks, and an entry without results for each point that has none.
Json JobArray::rows_of(const Member& member) const {
  const Json& record = member.stored->record;
  const Json& tasks = field(record, "tasks");
  Json settings = Json::object();
  for (const std::string& name : differences_) {
    if (!tasks_.front().found("values").contains(name)) continue;
    settings[name] = tasks_.front().evaluate(field(member.settings, name));
  }
  std::multimap<Json, Json> by_point;
  for (const Json& task : tasks) by_point.emplace(field(task, "point"), task);
  for (const Json& failed : field(record, "failed_points")) {
    if (by_point.contains(field(failed, "point"))) continue;
    Json values = settings;
    if (field(failed, "values").is_object()) values.update(failed["values"]);
    by_point.emplace(field(failed, "point"), Json{{"task", 0}, {"values", values}});
  }
  if (by_point.empty()) by_point.emplace(0, Json{{"task", 0}, {"values", settings}});
  Json rows = Json::array();
  for (auto& entry : by_point) rows.push_back(std::move(entry.second));
  return rows;
}

void JobArray::save_table(const std::filesystem::path& path) const {
  std::string heading;
  if (std::ifstream file(path); std::getline(file, heading) && !heading.starts_with("# run,")) {
    throw RunError(fmt::format("{} is not a table of qestim; move it away", path.string()));
  }
  Json entries = Json::array();
  for (std::size_t run = 0; run < members_.size(); ++run) {
    if (!members_[run].stored) continue;
    for (Json entry : rows_of(members_[run])) {
      Json values = {{"run", run}};
      values.update(entry["values"]);
      entry["values"] = std::move(values);
      // What a search has reached so far would pass for its result.
      if (field(entry, "unfinished") == true) {
        entry = {{"task", entry["task"]}, {"values", entry["values"]}};
      }
      entry.erase("folder");
      entry["point"] = 0;
      entries.push_back(std::move(entry));
    }
  }
  const SweepTable table = sweep_table({{"tasks", std::move(entries)}});
  save_csv(path, table.rows, table.header);
}

std::vector<std::filesystem::path> runs_within(const std::filesystem::path& folder) {
  std::vector<std::filesystem::path> folders;
  bool has_run = false;
  std::error_code ignored;
  for (const auto& entry : std::filesystem::directory_iterator(folder, ignored)) {
    if (!entry.is_directory(ignored)) continue;
    folders.push_back(entry.path());
    has_run = has_run || read_record(entry.path()) || read_record(staging_of(entry.path()));
  }
  if (!has_run) folders.clear();
  return folders;
}

}  // namespace qestim::detail::report
