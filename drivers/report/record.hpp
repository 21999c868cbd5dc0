#pragma once

#include <filesystem>
#include <limits>
#include <nlohmann/json.hpp>
#include <optional>
#include <set>
#include <string>
#include <vector>

// A stored run, as the report reads it. Any key may be missing: the run may be an old one, or may
// not have ended.

namespace qestim::detail::report {

using Json = nlohmann::ordered_json;
using Numbers = std::vector<double>;

inline constexpr double kNoValue = std::numeric_limits<double>::quiet_NaN();

/// Null where there is none.
[[nodiscard]] const Json& field(const Json& object, const std::string& key);
[[nodiscard]] const Json& element(const Json& list, std::size_t index);
/// Reads "inf" too, and a Fisher matrix of one unknown; kNoValue for anything else.
[[nodiscard]] double number_in(const Json& value);
/// Nested lists come out row by row.
[[nodiscard]] Numbers numbers_in(const Json& value);
/// A string itself, nothing for null, and any other value as JSON.
[[nodiscard]] std::string text_in(const Json& value);

/// The least standard deviation of each unknown; empty if this is no Fisher matrix.
[[nodiscard]] Numbers deviations_from(const Json& fisher);

struct StoredTable {
  std::vector<std::string> header;
  std::vector<Numbers> columns;
};

/// One unknown's points of a prior, which are equally spaced.
struct StoredAxis {
  /// Says so if the ends are not known, and the points are only counted.
  std::string label;
  double from = 0;
  double step = 1;
  bool has_values = false;
  /// For integrals; one per point.
  Numbers weights;
};

struct StoredRun {
  Json record;
  /// That has its files.
  std::filesystem::path folder;
};

/// The last snapshot of a run that has not ended, or else its result.json; nothing if there is
/// neither. Throws InputError.
[[nodiscard]] std::optional<StoredRun> read_stored_run(const std::filesystem::path& folder);

/// What the tasks of a run share. `record` must outlive it.
struct RunRecord {
  RunRecord(const Json& whole, std::filesystem::path place);

  const Json& record;
  const Json& job;
  std::filesystem::path folder;
  /// Those that the record lists.
  std::set<std::string> files;
  /// The job's tasks at each point.
  std::size_t task_count;
};

/// One entry of `tasks`.
class TaskRecord {
 public:
  TaskRecord(const RunRecord& run, std::size_t position);

  [[nodiscard]] const Json& entry() const { return *entry_; }
  [[nodiscard]] const Json& found(const std::string& key) const { return field(*entry_, key); }
  /// A key of the job's table for this task.
  [[nodiscard]] const Json& asked(const std::string& key) const { return field(*request_, key); }
  [[nodiscard]] const Json& job(const std::string& table, const std::string& key) const {
    return field(field(run_->job, table), key);
  }
  /// The entry of the task before it at its point, or null.
  [[nodiscard]] const Json& previous() const;

  [[nodiscard]] std::string kind() const { return text_in(found("kind")); }
  /// Its place among the job's tasks.
  [[nodiscard]] std::size_t index() const { return index_; }
  [[nodiscard]] std::size_t unknown_count() const { return job("system", "unknowns").size(); }
  /// The places of those that are no nuisances.
  [[nodiscard]] std::vector<std::size_t> wanted() const;
  /// Of the `count` that the task worked on, which may be the wanted ones alone. Makes up a name if
  /// the job has none.
  [[nodiscard]] std::string unknown(std::size_t which, std::size_t count) const;
  /// The label in [units] of an unknown, or of "time"; mostly empty.
  [[nodiscard]] std::string unit_of(const std::string& name) const {
    return text_in(job("units", name));
  }
  /// Such as "time (s)".
  [[nodiscard]] std::string with_its_unit(const std::string& name) const;

  /// The name of a value, with the unit of time if it is the duration.
  [[nodiscard]] std::string setting_label(const std::string& name) const {
    const std::string unit = job("time", "duration") == name ? unit_of("time") : "";
    return unit.empty() ? name : name + " (" + unit + ")";
  }
  /// A number of the job, which may be an expression; kNoValue if that has none.
  [[nodiscard]] double evaluate(const Json& number) const;
  /// As a search for the shortest time has left it.
  [[nodiscard]] double duration() const;
  [[nodiscard]] std::vector<StoredAxis> grid() const;

  /// Both are empty if the task left no such file, and throw RunError if it is damaged.
  [[nodiscard]] StoredTable table(const std::string& name) const;
  /// Reads no more of the file than that.
  [[nodiscard]] Numbers last_row(const std::string& name) const;

 private:
  [[nodiscard]] std::string within_point(const std::string& name) const;
  [[nodiscard]] StoredTable gathered_table(const std::string& name) const;
  /// Empty if there is none.
  [[nodiscard]] std::filesystem::path file(const std::string& name) const;

  const RunRecord* run_;
  std::size_t position_;
  const Json* entry_;
  std::size_t index_;
  const Json* request_;
};

}  // namespace qestim::detail::report
