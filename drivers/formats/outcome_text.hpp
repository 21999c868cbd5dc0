#pragma once

#include <limits>
#include <string>
#include <string_view>
#include <vector>

// Measured outcomes in decoded text. Each throws InputError with the cause.

namespace qestim::detail {

constexpr std::ptrdiff_t kAnyOutcomeCount = std::numeric_limits<int>::max();

/// A whole number from 0 to `outcomes` - 1.
[[nodiscard]] int whole_outcome(double value, std::ptrdiff_t outcomes);
/// The same from a line of text, also as "1.0", "1e0" or in quotes.
[[nodiscard]] int parse_outcome(std::string_view text, std::ptrdiff_t outcomes);

/// Whether a header calls a column that of the outcomes.
[[nodiscard]] bool names_outcomes(std::string_view cell);

struct OutcomeText {
  std::vector<int> outcomes;
  /// The line of each, from 1.
  std::vector<int> lines;
  /// Another meaning that the text may have had; empty if there is none.
  std::string doubt;
  /// The names of the other columns, but for those that number the shots.
  std::vector<std::string> ignored = {};
};

/// All the numbers in reading order, or the column that a header names. Throws LineError.
[[nodiscard]] OutcomeText parse_outcome_text(std::string_view text);

}  // namespace qestim::detail
