#pragma once

#include <filesystem>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "core/model/model.hpp"

namespace qestim::detail {

class JobScope;
struct JobNode;
class Table;

/// A value of a job file that knows its place, and the names that its expressions may use.
/// Every accessor throws an InputError "file:line:column: ..." if the value does not fit.
class Entry {
 public:
  Entry(std::shared_ptr<JobScope> scope, const JobNode& node, std::string name);

  /// Its dotted key, such as "task.episodes".
  [[nodiscard]] const std::string& name() const;
  /// Throws "file:line:column: <name> <cause>".
  [[noreturn]] void refuse(std::string_view cause) const;

  [[nodiscard]] bool is_text() const;
  [[nodiscard]] bool is_list() const;
  [[nodiscard]] bool is_table() const;

  [[nodiscard]] bool flag() const;
  [[nodiscard]] std::string text() const;
  /// The index of the text, in any letter case, among `options` in lower case. A new key that is a
  /// choice also belongs in choices.cpp.
  [[nodiscard]] std::size_t choice(const std::vector<std::string_view>& options) const;
  /// The row of a table that has the text as its `name`.
  template <class Row>
  [[nodiscard]] const Row& row_of(std::span<const Row> rows) const {
    std::vector<std::string_view> names;
    for (const Row& row : rows) names.push_back(row.name);
    return rows[choice(names)];
  }
  /// A finite real number or expression; unknowns stand at their true values.
  [[nodiscard]] double number() const;
  [[nodiscard]] double number(double least, double most) const;
  [[nodiscard]] std::int64_t integer(std::int64_t least, std::int64_t most) const;
  /// Nested lists of numbers, an expression, or the name of an array file. A list is a column.
  [[nodiscard]] Matrix matrix() const;
  [[nodiscard]] RealMatrix real_matrix() const;
  /// The same, with its exact derivative by each unknown.
  [[nodiscard]] SparseJet jet() const;
  /// The text as a path relative to the job file.
  [[nodiscard]] std::filesystem::path path() const;
  /// A lone text or table counts as a list of one.
  [[nodiscard]] std::vector<Entry> list() const;
  /// One item of a list, which must have it.
  [[nodiscard]] Entry item(std::size_t index) const;
  [[nodiscard]] Table table() const;

  /// For the readers of the model, which need expressions that contain the time.
  [[nodiscard]] JobScope& scope() const { return *scope_; }
  [[nodiscard]] const JobNode& node() const { return *node_; }

 private:
  std::shared_ptr<JobScope> scope_;
  const JobNode* node_;
  std::string name_;
};

/// A table of a job file. It remembers which keys were asked for, so that none goes unheeded.
class Table {
 public:
  Table(std::shared_ptr<JobScope> scope, const JobNode& node, std::string name);

  [[nodiscard]] std::optional<Entry> find(std::string_view key);
  /// Refuses a missing key.
  [[nodiscard]] Entry at(std::string_view key);
  [[nodiscard]] std::vector<std::string> keys() const;

  /// Refuses any key outside `known`, suggesting the nearest. Call it first, so that a misspelt
  /// key is reported as such and not as a missing one.
  void allow_only(const std::vector<std::string_view>& known) const;
  /// Refuses any key that nobody asked for: "<key> has no effect <context>".
  void refuse_unused(std::string_view context) const;
  [[noreturn]] void refuse(std::string_view cause) const;

 private:
  [[nodiscard]] std::string name_of(std::string_view key) const;

  std::shared_ptr<JobScope> scope_;
  const JobNode* node_;
  std::string name_;
  /// Shared by the copies of a table.
  std::shared_ptr<std::set<std::string, std::less<>>> asked_;
};

}  // namespace qestim::detail
