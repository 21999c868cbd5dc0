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
  /// With the tabs at its ends, which may stand for empty cells.
  std::string_view untrimmed = {};
  /// With its comment too, for a reader whose cells may hold a '#'.
  std::string_view whole = {};

  [[noreturn]] void refuse(std::string_view cause) const { throw LineError(number, cause); }
};

/// A cursor over the TextLines of a text. A copy goes on from the same place.
class TextLines {
 public:
  explicit TextLines(std::string_view text);

  [[nodiscard]] std::optional<TextLine> next();
  /// The lines that `next` passed over: blank ones and comments.
  [[nodiscard]] std::string_view passed() const { return passed_; }
  /// Whether a first line "sep=" tells spreadsheets of a separator other than the comma.
  [[nodiscard]] bool frees_commas() const { return frees_commas_; }

 private:
  std::string_view rest_;
  std::string_view passed_;
  std::size_t number_ = 0;
  bool frees_commas_ = false;
};

/// A '#' in quotes is text. A spreadsheet's mark of a failed formula must not vanish as a comment.
[[nodiscard]] std::string_view without_comment(std::string_view line);

[[nodiscard]] bool has_market_banner(std::string_view text);

/// A spreadsheet that has commas in both roles puts quotes round its decimals.
enum class Comma { kSeparates, kDecimal, kDecimalInQuotes };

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
/// The first role of the comma under which the line holds only numbers, if there is one.
[[nodiscard]] std::optional<Comma> comma_of_row(std::string_view line);
/// Whether the comma of a number could as well be one between thousands, as in 1,234.
[[nodiscard]] bool may_group_thousands(std::string_view cell);
/// For such a cell, where nothing else tells.
[[noreturn]] void refuse_doubtful_comma(const TextLine& line, std::string_view cell);

/// In quotes, and cut short if it is long.
[[nodiscard]] std::string quoted_cell(std::string_view cell);

}  // namespace qestim::detail
