#include "drivers/output/result_folder.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <fstream>
#include <nlohmann/json.hpp>
#include <optional>
#include <set>

#include "core/numerics/error.hpp"
#include "drivers/formats/atomic_file.hpp"
#include "drivers/output/record.hpp"
#include "drivers/output/report_file.hpp"
#include "drivers/output/saved_state.hpp"

namespace qestim::detail {
namespace {

namespace fs = std::filesystem;
using Record = nlohmann::ordered_json;
/// Paths relative to a result folder.
using FileNames = std::set<fs::path>;

constexpr const char* kRecordName = "result.json";

bool is_present(const fs::path& path) { return fs::exists(fs::symlink_status(path)); }
bool is_real_folder(const fs::path& path) { return fs::is_directory(fs::symlink_status(path)); }

/// Whether `name` is a plain file below `folder`, reached through no link and no "..".
bool is_file_within(const fs::path& folder, const fs::path& name) {
  if (name.is_absolute()) return false;
  fs::path reached = folder;
  for (const fs::path& part : name) {
    reached /= part;
    if (part == ".." || fs::is_symlink(reached)) return false;
  }
  return fs::is_regular_file(reached);
}

/// What an earlier run wrote to the folder, and is still there.
FileNames earlier_files(const fs::path& folder) {
  const std::optional<Record> record = read_record(folder);
  if (!record) return {};
  FileNames names = {kRecordName};
  if (is_report(folder / kReportName)) names.insert(kReportName);
  for (const Record& name : record->at("files")) {
    if (name.is_string() && is_file_within(folder, name.get<std::string>())) {
      names.insert(name.get<std::string>());
    }
  }
  return names;
}

/// A file that shows the folder to hold results. The record of a run that failed before it had any
/// is none.
std::optional<fs::path> sign_of_results(const fs::path& folder) {
  std::optional<Record> record = read_record(folder);
  const bool is_empty = record && (*record)["tasks"].empty() && (*record)["files"].empty();
  if (!is_empty && is_present(folder / kRecordName)) return kRecordName;
  for (const char* name : {"f.csv", "controls.csv", "states.csv", "measurements.csv", "mtspan.csv",
                           "total_reward.csv", "trace.csv", "sweep.csv"}) {
    if (is_present(folder / name)) return name;
  }
  if (is_present(staging_of(folder) / kRecordName)) {
    record = read_record(staging_of(folder));
    if (!record || !(*record)["tasks"].empty()) return staging_of({}) / kRecordName;
  }
  if (holds_progress(folder)) return state_of({});
  return std::nullopt;
}

FileNames staged_files(const fs::path& staging) {
  FileNames names;
  for (const fs::directory_entry& entry : fs::recursive_directory_iterator(staging)) {
    if (entry.is_regular_file()) names.insert(entry.path().lexically_relative(staging));
  }
  names.erase(kRecordName);
  return names;
}

void move_aside(const fs::path& path, Record& warnings) {
  fs::path spare = path.string() + ".bak";
  for (int copy = 2; is_present(spare); ++copy)
    spare = fmt::format("{}.bak{}", path.string(), copy);
  fs::rename(path, spare);
  warnings.push_back(fmt::format("{} was in the way and is not an earlier result; it is now {}",
                                 path.string(), spare.string()));
}

/// Moves aside whatever stands where `name` or one of its folders must go, unless it is `ours`.
void clear_way(const fs::path& folder, const fs::path& name, const FileNames& ours,
               Record& warnings) {
  fs::path reached;
  for (const fs::path& part : name) {
    reached /= part;
    const bool fits = reached == name ? ours.contains(name) : is_real_folder(folder / reached);
    if (!fits && is_present(folder / reached)) move_aside(folder / reached, warnings);
  }
}

/// Removes the files, and the subfolders that this leaves empty.
void remove_files(const fs::path& folder, const FileNames& names) {
  // The record goes first, so that it never stands beside files that it does not describe.
  if (names.contains(kRecordName)) fs::remove(folder / kRecordName);
  for (const fs::path& name : names) {
    fs::remove(folder / name);
    for (fs::path parent = name.parent_path(); !parent.empty(); parent = parent.parent_path()) {
      ::rmdir((folder / parent).c_str());
    }
  }
}

void move_file(const fs::path& from, const fs::path& to) {
  fs::create_directories(to.parent_path());
  fs::rename(from, to);
}

/// A run that was killed while it moved its results into place has left their list behind.
void complete_publication(const fs::path& folder) {
  const fs::path staging = staging_of(folder);
  if (is_present(folder / kRecordName)) return;
  std::optional<Record> record = read_record(staging);
  if (!record || ((*record)["status"] != "finished" && (*record)["status"] != "stopped")) return;
  for (const fs::path& name : earlier_files(staging)) {
    if (name != kRecordName) move_file(staging / name, folder / name);
  }
  move_file(staging / kRecordName, folder / kRecordName);
  fs::remove_all(staging);
}

}  // namespace

fs::path staging_of(const fs::path& folder) { return folder / "qestim-unfinished"; }

fs::path failed_run_of(const fs::path& folder) { return folder / "failed-run"; }

std::optional<Record> read_record(const fs::path& folder) {
  std::error_code ignored;
  if (!fs::is_regular_file(fs::symlink_status(folder / kRecordName, ignored))) return std::nullopt;
  std::ifstream file(folder / kRecordName);
  Record record = Record::parse(file, nullptr, /*allow_exceptions=*/false);
  if (!record.is_object() || record["program"] != "qestim") return std::nullopt;
  // A run lists its files when it ends.
  if (record["status"] == "unfinished") record["files"] = Record::array();
  if (!record["files"].is_array()) return std::nullopt;
  return record;
}

ResultFolder::ResultFolder(fs::path folder, bool force, bool resume) : folder_(std::move(folder)) {
  try {
    claim(force, resume);
  } catch (const fs::filesystem_error& error) {
    release();
    throw InputError(fmt::format("cannot write results to the folder '{}': {}", folder_.string(),
                                 error.code().message()));
  } catch (...) {
    release();
    throw;
  }
}

ResultFolder::~ResultFolder() { release(); }

void ResultFolder::claim(bool force, bool resume) {
  for (fs::path path = folder_; !path.empty() && !is_present(path); path = path.parent_path()) {
    created_.push_back(path);
  }
  fs::create_directories(folder_);
  if (!lock_.acquire(folder_)) {
    created_.clear();
    throw InputError(fmt::format("another run is writing to '{}'; choose another folder with --out",
                                 folder_.string()));
  }
  if (const auto sign = force || resume ? std::nullopt : sign_of_results(folder_)) {
    throw InputError(fmt::format(
        "'{}' already holds results ({}); {}replace them with --force, or choose another folder "
        "with --out",
        folder_.string(), sign->string(),
        holds_state(folder_) ? "continue them with --resume, " : ""));
  }
  const fs::path staging = staging_of(folder_);
  if (resume && is_real_folder(staging)) complete_publication(folder_);
  const bool keeps_staged = resume && is_real_folder(staging) && !fs::is_empty(staging);
  if (!keeps_staged) fs::remove_all(staging);
  held_results_ = sign_of_results(folder_).has_value();
  held_later_work_ = keeps_staged || is_present(failed_run_of(folder_) / kRecordName);
  fs::create_directory(staging);
  discard_staging_ = !keeps_staged;
}

void ResultFolder::release() {
  std::error_code ignored;
  if (discard_staging_) fs::remove_all(staging_of(folder_), ignored);
  lock_.release();
  for (const fs::path& path : created_) ::rmdir(path.c_str());
}

fs::path ResultFolder::publish(Record& record, bool can_resume) try {
  const fs::path staging = staging_of(folder_);
  const fs::path failed_run = failed_run_of(folder_);
  const bool spare_earlier = held_results_ && !can_resume && record.at("status") != "finished";
  const fs::path& target = spare_earlier ? failed_run : folder_;
  // If anything below fails, the staged files may be the only results left.
  discard_staging_ = false;

  const FileNames staged = staged_files(staging);
  record["files"] = Record::array();
  for (const fs::path& name : staged) record["files"].push_back(name.string());

  if (spare_earlier && is_present(target) && !is_real_folder(target)) {
    move_aside(target, record["warnings"]);
  }
  const FileNames earlier = earlier_files(target);
  for (const fs::path& name : staged) clear_way(target, name, earlier, record["warnings"]);
  clear_way(target, kRecordName, earlier, record["warnings"]);
  if (!is_report(target / kReportName)) clear_way(target, kReportName, {}, record["warnings"]);
  write_file(staging / kRecordName, record_text(record));

  remove_files(target, earlier);
  for (const fs::path& name : staged) move_file(staging / name, target / name);
  move_file(staging / kRecordName, target / kRecordName);
  flush_to_disk(folder_);
  discard_staging_ = true;

  if (!spare_earlier && is_real_folder(failed_run)) {
    const FileNames outdated = earlier_files(failed_run);
    remove_files(failed_run, outdated);
    if (!outdated.empty()) ::rmdir(failed_run.c_str());
  }
  return target;
} catch (const fs::filesystem_error& error) {
  throw RunError(fmt::format("cannot move the results out of '{}': {}: {}",
                             staging_of(folder_).string(), error.path1().string(),
                             error.code().message()));
}

}  // namespace qestim::detail
