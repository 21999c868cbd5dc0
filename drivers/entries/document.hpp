#pragma once

#include <filesystem>
#include <map>
#include <optional>

#include "core/expressions/syntax.hpp"
#include "core/numerics/sparse.hpp"

namespace qestim::detail {

/// A job file's text, or a --set argument.
struct JobText {
  std::string label;
  std::string text;
};

struct JobPlace {
  std::shared_ptr<const JobText> source;
  /// From 1, in characters; 0 where the label says it all.
  std::size_t line = 0;
  std::size_t column = 0;

  /// "file:line:column"
  [[nodiscard]] std::string describe() const;
  /// The place of a byte of the string that starts here, whatever its quotes and escapes.
  [[nodiscard]] JobPlace within_string(std::size_t offset) const;
  [[noreturn]] void refuse(std::string_view message) const;
};

/// A value of a job file.
struct JobNode {
  enum class Kind { kFlag, kInteger, kNumber, kText, kList, kTable };

  Kind kind = Kind::kTable;
  JobPlace place;
  /// A flag or an integer.
  std::int64_t integer = 0;
  /// An integer or any other number.
  double number = 0;
  std::string text;
  /// Of a list, or of a table in the file's order.
  std::vector<JobNode> items;
  /// For an item of a table.
  std::string key;
  JobPlace key_place;
  /// The value as an expression, parsed on first use for all points of a sweep.
  mutable std::shared_ptr<const formula::Syntax> syntax;

  [[nodiscard]] const JobNode* find(std::string_view name) const;
  [[nodiscard]] JobNode* find(std::string_view name);
  [[nodiscard]] std::vector<std::string_view> keys() const;
};

struct JobDocument {
  JobNode root;
  /// What the paths in the job are relative to.
  std::filesystem::path folder;
  /// About the file itself; mostly empty.
  std::string warning;
  /// The array files read so far.
  mutable std::map<std::string, SparseMatrix> arrays;
  /// Their shapes where these may have more axes than a matrix; otherwise empty.
  mutable std::map<std::string, std::vector<Index>> shapes;
  /// The entries whose arrays came with the levels of their tensor factors, as QuTiP's do.
  std::vector<std::pair<std::string, std::vector<Index>>> factors;
};

/// Throws InputError.
[[nodiscard]] JobNode parse_job(const std::shared_ptr<const JobText>& source);
/// A single TOML value, all of whose parts stand at `place`; nothing if the text is not one.
[[nodiscard]] std::optional<JobNode> parse_job_value(std::string_view text, const JobPlace& place);

/// Applies one KEY=VALUE of --set.
void apply_change(JobNode& root, const std::string& change);

}  // namespace qestim::detail
