// Tables of numbers in text, plain or in the Matrix Market format.

#include <fmt/core.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <optional>

#include "core/numerics/error.hpp"
#include "drivers/job/array_file.hpp"

namespace qestim::detail {
namespace {

using Fields = std::vector<std::string_view>;
using TextTriplets = std::vector<Eigen::Triplet<Complex, Index>>;

/// A line that holds more than blanks and a comment.
struct TextLine {
  std::size_t number;
  std::string_view text;

  [[noreturn]] void refuse(std::string_view cause) const {
    throw InputError(fmt::format("line {}: {}", number, cause));
  }
};

Fields split_at_any(std::string_view text, std::string_view separators) {
  Fields fields;
  for (std::size_t start = 0; start <= text.size();) {
    const std::size_t end = std::min(text.find_first_of(separators, start), text.size());
    fields.push_back(text.substr(start, end - start));
    start = end + 1;
  }
  return fields;
}

Fields words_of(std::string_view text) {
  Fields words = split_at_any(text, " \t");
  std::erase(words, std::string_view());
  return words;
}

/// A spreadsheet's mark of a failed formula is not a comment, and must not vanish as one.
std::string_view without_comment(std::string_view line) {
  const std::size_t hash = std::min(line.find('#'), line.size());
  for (const std::string_view mark : {"#N/A", "#DIV/0!", "#NAME?", "#NUM!", "#REF!", "#VALUE!"}) {
    if (line.substr(hash).starts_with(mark)) return line;
  }
  return line.substr(0, hash);
}

std::vector<TextLine> data_lines(std::string_view text) {
  std::vector<TextLine> lines;
  std::size_t number = 0;
  for (std::string_view line : split_at_any(text, "\n")) {
    ++number;
    // '%' opens a comment only at the start, so that 50% is not taken for 50.
    const std::string_view bare = trim_blanks(line);
    if (bare.starts_with('%') || (number == 1 && bare.starts_with("sep="))) continue;
    line = without_comment(line);
    if (line.find_first_not_of(" \t,;") != std::string_view::npos) lines.push_back({number, line});
  }
  return lines;
}

/// One term of a complex number: 1.5, -2e-3j, + 4im or -i. Returns nothing if there is none.
std::optional<Complex> take_term(std::string_view& text, bool& imaginary) {
  const double sign = text.starts_with('-') ? -1 : 1;
  if (sign < 0 || text.starts_with('+')) text = trim_blanks(text.substr(1));
  // NumPy writes a negative imaginary part as +-2j.
  double size = 1;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), size);
  if (error == std::errc::result_out_of_range) return std::nullopt;
  text.remove_prefix(std::size_t(end - text.data()));
  imaginary = false;
  for (const std::string_view unit : {"im", "*im", "i", "*i", "j", "*j", "I", "*I", "J"}) {
    if (imaginary || !text.starts_with(unit)) continue;
    imaginary = true;
    text.remove_prefix(unit.size());
  }
  text = trim_blanks(text);
  if (imaginary) return Complex(0, sign * size);
  return error == std::errc() ? std::optional<Complex>(sign * size) : std::nullopt;
}

bool take_enclosing(std::string_view& text, char opening, char closing) {
  if (text.size() < 2 || text.front() != opening || text.back() != closing) return false;
  text = trim_blanks(text.substr(1, text.size() - 2));
  return true;
}

std::optional<Complex> complex_from_text(std::string_view text) {
  take_enclosing(text, '"', '"');
  const bool bracketed = take_enclosing(text, '(', ')');
  bool imaginary = false;
  const std::optional<Complex> first = take_term(text, imaginary);
  // Round a real number, brackets may be a spreadsheet's minus sign.
  if (!first || text.empty()) return bracketed && !imaginary ? std::nullopt : first;
  if (imaginary || (text[0] != '+' && text[0] != '-')) return std::nullopt;
  const std::optional<Complex> second = take_term(text, imaginary);
  if (!second || !imaginary || !text.empty()) return std::nullopt;
  return *first + *second;
}

Complex number_in(const TextLine& line, std::string_view field) {
  constexpr std::size_t kLongestQuote = 60;
  if (field.empty()) line.refuse("an entry is missing");
  const std::optional<Complex> number = complex_from_text(field);
  if (!number) {
    line.refuse(fmt::format("'{}' is not a number (decimals take a point, and a heading a '#')",
                            field.substr(0, kLongestQuote)));
  }
  if (!std::isfinite(number->real()) || !std::isfinite(number->imag())) {
    line.refuse(fmt::format("'{}' is not finite", field));
  }
  return *number;
}

/// Blanks separate entries, but for those around the sign in Julia's and MATLAB's "1 + 2i".
Fields blank_separated(std::string_view text) {
  Fields fields;
  bool continued = false;
  for (const std::string_view word : words_of(text)) {
    const bool is_sign = word == "+" || word == "-";
    if ((is_sign || continued) && !fields.empty()) {
      fields.back() = {fields.back().data(), word.data() + word.size()};
    } else {
      fields.push_back(word);
    }
    continued = is_sign;
  }
  return fields;
}

Fields fields_of(std::string_view text) {
  // Spreadsheets pad their rows with separators, and MATLAB ends them with one.
  text = text.substr(0, text.find_last_not_of(" \t,;") + 1);
  for (const std::string_view separator : {";", ","}) {
    if (text.find(separator) == std::string_view::npos) continue;
    Fields fields = split_at_any(text, separator);
    for (std::string_view& field : fields) field = trim_blanks(field);
    return fields;
  }
  return blank_separated(text);
}

/// Replaces what word processors make of a minus and a space.
std::string with_plain_signs(std::string_view text) {
  std::string plain;
  plain.reserve(text.size());
  while (!text.empty()) {
    const bool minus = text.starts_with("\u2212");
    const bool space = text.starts_with("\u00A0");
    plain += minus ? '-' : space ? ' ' : text[0];
    text.remove_prefix(minus ? 3 : space ? 2 : 1);
  }
  return plain;
}

SparseMatrix assembled(Index rows, Index cols, const TextTriplets& entries) {
  SparseMatrix matrix(rows, cols);
  matrix.setFromTriplets(entries.begin(), entries.end());
  return matrix;
}

Index count_in(const TextLine& line, std::string_view field, Index least, Index most) {
  const Complex number = number_in(line, field);
  if (number != std::round(number.real()) || number.real() < double(least) ||
      number.real() > double(most)) {
    line.refuse(fmt::format("'{}' is not a whole number from {} to {}", field, least, most));
  }
  return Index(number.real());
}

/// The banner and the sizes of a Matrix Market file.
struct MarketLayout {
  bool sparse = false;
  std::size_t value_fields = 1;
  std::string symmetry;
  Index rows = 0;
  Index cols = 0;
  Index entries = 0;

  /// Where a dense file starts a column: symmetric ones hold the lower triangle only.
  [[nodiscard]] Index first_row(Index col) const {
    return symmetry == "general" ? 0 : col + Index(symmetry == "skew-symmetric");
  }
};

MarketLayout market_banner(std::string_view text) {
  const std::string banner = lower_case(text.substr(0, text.find('\n')));
  const Fields words = words_of(banner);
  const auto is_among = [&](std::size_t k, const Fields& options) {
    return words.size() == 5 && std::ranges::count(options, words[k]) > 0;
  };
  if (!is_among(0, {"%%matrixmarket"}) || !is_among(1, {"matrix"}) ||
      !is_among(2, {"coordinate", "array"}) ||
      !is_among(3, {"real", "double", "integer", "unsigned-integer", "complex", "pattern"}) ||
      !is_among(4, {"general", "symmetric", "skew-symmetric", "hermitian"})) {
    throw InputError("line 1 is not like '%%MatrixMarket matrix coordinate real general'");
  }
  return {words[2] == "coordinate",
          words[3] == "complex"   ? 2U
          : words[3] == "pattern" ? 0U
                                  : 1U,
          std::string(words[4])};
}

void read_market_sizes(const TextLine& line, MarketLayout& layout) {
  constexpr Index kLargestSide = 1 << 28;
  const Fields sizes = words_of(line.text);
  if (sizes.size() != (layout.sparse ? 3U : 2U)) line.refuse("these are not the matrix's sizes");
  layout.rows = count_in(line, sizes[0], 1, kLargestSide);
  layout.cols = count_in(line, sizes[1], 1, kLargestSide);
  layout.entries = layout.rows * layout.cols;
  if (layout.symmetry != "general") {
    if (layout.rows != layout.cols) line.refuse("a matrix with a symmetry must be square");
    const Index side = layout.rows - layout.first_row(0);
    layout.entries = side * (side + 1) / 2;
  }
  if (layout.sparse) layout.entries = count_in(line, sizes[2], 0, 4 * kLargestSide);
}

Complex market_value(const TextLine& line, const Fields& fields, std::size_t count) {
  if (count == 0) return 1;
  const Complex last = number_in(line, fields.back());
  return count == 1 ? last : number_in(line, fields[fields.size() - 2]) + Complex(0, 1) * last;
}

}  // namespace

SparseMatrix parse_text_table(std::string_view text) {
  const std::string plain = with_plain_signs(text);
  const std::vector<TextLine> lines = data_lines(plain);
  if (lines.empty()) throw InputError("it holds no numbers");
  const Index cols = std::ssize(fields_of(lines[0].text));
  TextTriplets entries;
  for (Index row = 0; row < std::ssize(lines); ++row) {
    const Fields fields = fields_of(lines[row].text);
    for (Index col = 0; col < std::ssize(fields); ++col) {
      const Complex number = number_in(lines[row], fields[col]);
      if (number != 0.0) entries.emplace_back(row, col, number);
    }
    if (std::ssize(fields) != cols) {
      lines[row].refuse(
          fmt::format("{} entries, but line {} has {}", fields.size(), lines[0].number, cols));
    }
  }
  const SparseMatrix table = assembled(std::ssize(lines), cols, entries);
  return lines.size() == 1 ? SparseMatrix(table.transpose()) : table;
}

SparseMatrix parse_matrix_market(std::string_view text) {
  MarketLayout layout = market_banner(text);
  const std::vector<TextLine> lines = data_lines(text);
  if (lines.empty()) throw InputError("it holds no numbers");
  read_market_sizes(lines[0], layout);
  if (std::ssize(lines) - 1 != layout.entries) {
    lines[0].refuse(
        fmt::format("{} entries are announced, but {} follow", layout.entries, lines.size() - 1));
  }
  TextTriplets entries;
  Index col = 0;
  Index row = layout.first_row(0) - 1;
  Index side = 0;  // Below the diagonal or above it, once that is known.
  for (auto line = lines.begin() + 1; line != lines.end(); ++line) {
    const Fields fields = words_of(line->text);
    const std::size_t expected = layout.value_fields + (layout.sparse ? 2 : 0);
    if (fields.size() != expected) line->refuse(fmt::format("{} numbers are needed", expected));
    if (layout.sparse) {
      row = count_in(*line, fields[0], 1, layout.rows) - 1;
      col = count_in(*line, fields[1], 1, layout.cols) - 1;
    } else if (++row == layout.rows) {
      row = layout.first_row(++col);
    }
    const Complex value = market_value(*line, fields, layout.value_fields);
    entries.emplace_back(row, col, value);
    if (layout.symmetry == "general" || row == col) continue;
    if (side * (row - col) < 0) line->refuse("a matrix with a symmetry lists one triangle only");
    side = row - col;
    const Complex mirrored = layout.symmetry == "hermitian" ? std::conj(value) : value;
    entries.emplace_back(col, row, layout.symmetry == "skew-symmetric" ? -mirrored : mirrored);
  }
  return assembled(layout.rows, layout.cols, entries);
}

}  // namespace qestim::detail
