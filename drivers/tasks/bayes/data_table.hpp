#pragma once

#include <map>

#include "drivers/tasks/bayes/outcomes.hpp"

namespace qestim::detail {

/// What the columns of a table may be.
struct ColumnNames {
  /// The entries of [values] that a row can set.
  std::vector<std::string> settings;
  /// The file's own name, by that of a setting or of a part of the data.
  std::map<std::string, std::string> renamed = {};
  /// Whether every row is one shot, so that `outcome` is the only part.
  bool has_single_shots = false;
  /// All entries of [values].
  std::vector<std::string> values = {};
};

/// Such as "n0" or "shots".
[[nodiscard]] bool is_part_of_data(std::string_view name);
/// The name without a unit in brackets behind it, and that unit.
[[nodiscard]] std::pair<std::string_view, std::string_view> name_and_unit(std::string_view heading);

/// Throws InputError, naming the place.
[[nodiscard]] OutcomeRecord read_data_table(const std::filesystem::path& path,
                                            const ColumnNames& names);

}  // namespace qestim::detail
