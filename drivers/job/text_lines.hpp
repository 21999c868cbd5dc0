#pragma once

#include <complex>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "core/numerics/error.hpp"

// The lines, cells and numbers of decoded text, for the readers of tables, matrices and outcomes.

namespace qestim::detail {

/// "line N: cause", in parts for a caller who words the place in another way.
class LineError : public InputError {
 public:
  LineError(std::size_t line, std::string_view cause);
  [[nodiscard]] std::size_t line() const { return line_; }
  [[nodiscard]] std::string_view cause() const;

 private:
  std::size_t line_;
};

/// A line that holds more than blanks, separators and a comment; it has none of these at its end.
struct TextLine {
  std::size_t number = 0;
  std::string_view text;
  /// Whether a comma or a semicolon followed the text.
  bool is_padded = false;
  /// Whether a tab came before it, which may be an empty cell.
  bool is_indented = false;

  [[noreturn]] void refuse(std::string_view cause) const { throw LineError(number, cause); }
};

/// A cursor over the TextLines of a text. A copy goes on from the same place.
class TextLines {
 public:
  explicit TextLines(std::string_view text);

  [[nodiscard]] std::optional<TextLine> next();
  /// Whether a first line "sep=" tells spreadsheets of a separator other than the comma.
  [[nodiscard]] bool frees_commas() const { return frees_commas_; }

 private:
  std::string_view rest_;
  std::size_t number_ = 0;
  bool frees_commas_ = false;
};

/// A spreadsheet's mark of a failed formula is not a comment, and must not vanish as one.
[[nodiscard]] std::string_view without_comment(std::string_view line);

enum class Comma { kSeparates, kDecimal };

using Cells = std::vector<std::string_view>;

/// The character between the cells of a line: ';', ',', '\t', or ' ' for any run of blanks.
[[nodiscard]] char separator_of(std::string_view line, Comma comma);
/// Replaces `cells`. Quotes protect separators, and are dropped.
void split_cells(std::string_view line, char separator, Cells& cells);
[[nodiscard]] Cells cells_of(std::string_view line, Comma comma);

/// Real, or complex as NumPy, Julia or MATLAB write it. It may be NaN or infinite.
[[nodiscard]] std::optional<std::complex<double>> number_from(std::string_view cell, Comma comma);
/// Refuses anything but a finite number.
[[nodiscard]] std::complex<double> number_in(const TextLine& line, std::string_view cell,
                                             Comma comma);
[[nodiscard]] bool holds_only_numbers(std::string_view line, Comma comma);
/// Whether the comma of a number could as well be one between thousands, as in 1,234.
[[nodiscard]] bool may_group_thousands(std::string_view cell);

/// In quotes, and cut short if it is long.
[[nodiscard]] std::string quoted_cell(std::string_view cell);

}  // namespace qestim::detail
