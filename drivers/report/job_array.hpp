#pragma once

#include <deque>
#include <span>

#include "drivers/report/page.hpp"
#include "drivers/report/record.hpp"

namespace qestim::detail::report {

/// Runs of one job at several settings, each in a folder of its own, read as one sweep over the
/// settings in which they differ.
class JobArray {
 public:
  /// A folder without results is only listed. Throws InputError if the runs have no tasks in
  /// common.
  explicit JobArray(std::vector<std::filesystem::path> folders);
  JobArray(const JobArray&) = delete;
  JobArray& operator=(const JobArray&) = delete;

  [[nodiscard]] const RunRecord& first_run() const { return runs_.front(); }
  [[nodiscard]] const std::vector<TaskRecord>& tasks() const { return tasks_; }
  /// A row for each folder: its number, state and settings. Then the runs' warnings.
  [[nodiscard]] Html overview() const;
  /// As sweep.csv, after a column with the run's number. Throws RunError rather than replace a file
  /// that is not such a table.
  void save_table(const std::filesystem::path& path) const;

 private:
  struct Member {
    std::filesystem::path folder;
    std::optional<StoredRun> stored;
    /// Its job, by dotted keys.
    Json settings = Json::object();
  };

  void find_differences();
  void require_like_tasks() const;
  /// Sets the `values` of every entry.
  void add_values();
  [[nodiscard]] Json rows_of(const Member& member) const;

  std::vector<Member> members_;
  std::vector<std::string> differences_;
  std::deque<RunRecord> runs_;
  std::vector<TaskRecord> tasks_;
};

/// The folders within `folder`, if any of them holds a run.
[[nodiscard]] std::vector<std::filesystem::path> runs_within(const std::filesystem::path& folder);

}  // namespace qestim::detail::report
