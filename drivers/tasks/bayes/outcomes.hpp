#pragma once

#include <filesystem>
#include <string_view>

#include "core/numerics/types.hpp"
#include "drivers/formats/outcome_text.hpp"

namespace qestim::detail {

/// What an experiment has given, row by row.
struct OutcomeRecord {
  /// A row has an outcome, perhaps with its count; the count of every outcome; shots and the sum of
  /// their outcomes; or a mean and its error.
  enum class Form { kOutcome, kCounts, kSum, kMean };

  std::string file;
  /// For the first form.
  std::vector<int> outcomes;
  /// The line of each, from 1; empty for a .npy file.
  std::vector<int> lines;
  /// Where the file may have been meant in another way.
  std::vector<std::string> warnings = {};
  Form form = Form::kOutcome;
  /// A column for each row, with the other numbers of its form; empty if there are none.
  RealMatrix numbers = {};
  /// The entries of [values] that each row sets, the units that the file gives them, and a column
  /// for each row.
  std::vector<std::string> settings = {};
  std::vector<std::string> units = {};
  RealMatrix values = {};
  /// The names of the columns that were not read.
  std::vector<std::string> ignored = {};

  [[nodiscard]] Index rows() const {
    return form == Form::kOutcome ? std::ssize(outcomes) : numbers.cols();
  }
  /// The shots of a row; 1 for a mean.
  [[nodiscard]] double shots(Index row) const;
  /// "file:line", or "file, entry k".
  [[nodiscard]] std::string place(std::size_t round) const;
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
