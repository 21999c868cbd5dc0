#pragma once

#include <filesystem>
#include <string_view>

#include "core/numerics/types.hpp"
#include "drivers/formats/outcome_text.hpp"

namespace qestim::detail {

/// Rows that each set some entries of [values].
struct SettingRows {
  /// Where they come from.
  std::string file;
  /// The line of each, from 1; empty if they have none.
  std::vector<int> lines = {};
  /// The entries, the units that the file gives them, and a column for each row.
  std::vector<std::string> settings = {};
  std::vector<std::string> units = {};
  RealMatrix values = {};
  /// What messages call one of the settings.
  std::string noun = "column";

  /// "file:line", or "file, entry k".
  [[nodiscard]] std::string place(std::size_t row) const;
};

/// What an experiment has given, row by row.
struct OutcomeRecord : SettingRows {
  /// A row has an outcome, perhaps with its count; the count of every outcome; shots and the sum of
  /// their outcomes; or a mean and its error.
  enum class Form { kOutcome, kCounts, kSum, kMean };

  /// For the first form.
  std::vector<int> outcomes = {};
  /// Where the file may have been meant in another way.
  std::vector<std::string> warnings = {};
  Form form = Form::kOutcome;
  /// A column for each row, with the other numbers of its form; empty if there are none.
  RealMatrix numbers = {};
  /// The names of the columns that were not read.
  std::vector<std::string> ignored = {};

  [[nodiscard]] Index rows() const {
    return form == Form::kOutcome ? std::ssize(outcomes) : numbers.cols();
  }
  /// The shots of a row; 1 for a mean.
  [[nodiscard]] double shots(Index row) const;
  /// Throws InputError, naming the place, unless it can come from so many outcomes.
  void require_below(Index count) const;
  /// Such as "the outcome 1".
  [[nodiscard]] std::string describe(Index row) const;
};

/// Text or a .npy vector. Throws InputError, naming the place.
[[nodiscard]] OutcomeRecord read_outcomes(const std::filesystem::path& path);
/// Throws InputError, which starts with `name`.
[[nodiscard]] OutcomeRecord outcomes_in(const Matrix& array, std::string name);

}  // namespace qestim::detail
