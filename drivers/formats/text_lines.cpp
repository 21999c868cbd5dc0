#include "drivers/formats/text_lines.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <charconv>
#include <cmath>

#include "drivers/formats/text_decoding.hpp"

namespace qestim::detail {
namespace {

using CellNumber = std::complex<double>;

bool is_decimal_digit(char c) { return c >= '0' && c <= '9'; }
bool is_cell_gap(char c) { return c == ' ' || c == '\t'; }

/// The first place from `start` on that passes the test, outside quotes; the size if none does.
template <class Test>
std::size_t find_unquoted(std::string_view line, std::size_t start, const Test& test) {
  bool is_quoted = false;
  for (; start < line.size(); ++start) {
    if (line[start] == '"') is_quoted = !is_quoted;
    if (!is_quoted && test(line[start])) break;
  }
  return start;
}

bool take_enclosing(std::string_view& text, char opening, char closing) {
  if (text.size() < 2 || text.front() != opening || text.back() != closing) return false;
  text = trim_blanks(text.substr(1, text.size() - 2));
  return true;
}

/// Blanks separate cells, but for those around the sign in Julia's and MATLAB's "1 + 2i".
void split_at_blanks(std::string_view line, Cells& cells) {
  bool continued = false;
  for (std::size_t start = 0; start < line.size();) {
    const std::size_t end = find_unquoted(line, start, is_cell_gap);
    const std::string_view word = line.substr(start, end - start);
    start = end + 1;
    if (word.empty()) continue;
    const bool is_sign = (word == "+" || word == "-") && !cells.empty();
    if (is_sign || continued) {
      cells.back() = {cells.back().data(), word.data() + word.size()};
    } else {
      cells.push_back(word);
    }
    continued = is_sign;
  }
}

/// One term of a complex number: 1.5, -2e-3j, + 4im or -i. Returns nothing if there is none.
std::optional<CellNumber> take_term(std::string_view& text, bool& imaginary) {
  const double sign = text.starts_with('-') ? -1 : 1;
  if (sign < 0 || text.starts_with('+')) text = trim_blanks(text.substr(1));
  // NumPy writes a negative imaginary part as +-2j.
  if (sign < 0 && text.starts_with('-')) return std::nullopt;
  double size = 1;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), size);
  if (error == std::errc::result_out_of_range) return std::nullopt;
  text.remove_prefix(std::size_t(end - text.data()));
  imaginary = false;
  for (const std::string_view unit : {"im", "*im", "i", "*i", "j", "*j", "I", "*I", "J"}) {
    if (text.empty() || imaginary) break;
    imaginary = text.starts_with(unit);
    if (imaginary) text.remove_prefix(unit.size());
  }
  text = trim_blanks(text);
  if (imaginary) return CellNumber(0, sign * size);
  return error == std::errc() ? std::optional<CellNumber>(sign * size) : std::nullopt;
}

std::optional<CellNumber> complex_from_text(std::string_view text) {
  const bool bracketed = take_enclosing(text, '(', ')');
  bool imaginary = false;
  const std::optional<CellNumber> first = take_term(text, imaginary);
  // Round a real number, brackets may be a spreadsheet's minus sign.
  if (!first || text.empty()) return bracketed && !imaginary ? std::nullopt : first;
  if (imaginary || (text[0] != '+' && text[0] != '-')) return std::nullopt;
  const std::optional<CellNumber> second = take_term(text, imaginary);
  if (!second || !imaginary || !text.empty()) return std::nullopt;
  return *first + *second;
}

/// With a point for a decimal comma, and an 'e' in Fortran's 1.5D3 and Julia's 1.5f3.
std::string respelled_number(std::string_view cell, Comma comma) {
  std::string text(cell);
  for (std::size_t at = 1; at + 1 < text.size(); ++at) {
    if (!is_decimal_digit(text[at - 1])) continue;
    if (text[at] == 'D' || text[at] == 'd' || text[at] == 'f') text[at] = 'e';
    if (text[at] == ',' && comma != Comma::kSeparates && is_decimal_digit(text[at + 1]))
      text[at] = '.';
  }
  return text;
}

std::string_view advice_on(std::string_view cell, Comma comma) {
  const auto has = [&](std::string_view any) { return cell.find_first_of(any) != cell.npos; };
  if (!has("0123456789")) return "a heading stands above the numbers, and other text after a '#'";
  if (comma != Comma::kSeparates && has(".")) {
    return "the file has decimal commas; use one decimal mark, and none between thousands";
  }
  if (has("[]")) return "write a row per line, without brackets";
  if (cell.starts_with('(')) return "write a negative number as -1.5, and a complex one as 1+2j";
  return "write it like -1234.5 or 1+2j, without units or marks between thousands";
}

/// A spreadsheet's #VALUE!, #NAME? or #N/A, which it spells in the language of its user, or the
/// #### of a narrow column.
bool starts_with_failed_formula(std::string_view text) {
  const std::string_view word = text.substr(0, text.find_first_of(" \t,;\""));
  const auto is_lower_case = [](char c) { return c >= 'a' && c <= 'z'; };
  if (word.size() < 3 || std::ranges::any_of(word, is_lower_case)) return false;
  const std::string_view after = text.substr(word.size());
  // Alone on its line, a run of them is a rule.
  if (word[1] == '#') {
    return word.find_first_not_of('#') == std::string_view::npos &&
           after.find_first_of(",;\t") == 0 &&
           after.find_first_of("0123456789") != std::string_view::npos;
  }
  constexpr std::string_view kMissing[] = {"#NV",
                                           "#NB",
                                           "#I/T",
                                           "#YOK",
                                           "#\u041D/\u0414",
                                           "#\u0394/\u03A5",
                                           "#HI\u00C1NYZIK",
                                           "#NEN\u00CD_K_DISPOZICI"};
  const bool is_mark = word.ends_with('!') || word.ends_with('?') || word.starts_with("#N/") ||
                       std::ranges::count(kMissing, word) > 0;
  // More words make it a comment, such as "#NOTE! in MHz" or "#NV centre".
  const std::string_view rest = trim_blanks(after);
  return is_mark &&
         (rest.empty() || after[0] == '\t' || rest.find_first_of("0123456789+-.,;\"#") == 0);
}

/// Where the first row of a text ends. A cell in quotes may hold line breaks.
std::size_t end_of_row(std::string_view text) {
  // Beyond this a quote was rather left open by mistake.
  constexpr std::size_t kLongestCell = 10'000;
  constexpr std::string_view kBetweenCells = ",;\t\n";
  const auto end_of_line = [&](std::size_t at) {
    return std::min(text.find('\n', at), text.size());
  };
  std::size_t end = end_of_line(0);
  if (text.substr(0, end).find('"') == std::string_view::npos || text.starts_with('%')) return end;
  for (std::size_t at = 0; at < end && text[at] != '#'; ++at) {
    if (text[at] != '"') continue;
    const std::string_view ahead = text.substr(0, at + kLongestCell);
    std::size_t close = ahead.find('"', at + 1);
    while (close != std::string_view::npos && ahead.substr(close).starts_with("\"\""))
      close = ahead.find('"', close + 2);
    if (close == std::string_view::npos) break;
    const auto is_edge = [&](std::size_t place) {
      return place >= text.size() || kBetweenCells.find(text[place]) != std::string_view::npos;
    };
    // One that is a cell by itself is a ditto mark.
    const bool opens_cell = (at == 0 || is_edge(at - 1)) && !is_edge(at + 1);
    if (close > end && !(opens_cell && is_edge(close + 1))) break;
    end = end_of_line(at = close);
  }
  return end;
}

}  // namespace

LineError::LineError(std::size_t line, std::string_view cause)
    : InputError(fmt::format("line {}: {}", line, cause)), line_(line) {}

std::string_view LineError::cause() const {
  const std::string_view message = what();
  return message.substr(message.find(':') + 2);
}

TextLines::TextLines(std::string_view text) : rest_(text) {
  const std::string_view first = text.substr(0, text.find('\n'));
  if (!trim_blanks(first).starts_with("sep=")) return;
  frees_commas_ = first.find_first_of(";\t") != std::string_view::npos;
  rest_.remove_prefix(first.size());
}

std::optional<TextLine> TextLines::next() {
  const char* const start = rest_.data();
  while (!rest_.empty()) {
    passed_ = {start, rest_.data()};
    const std::string_view whole = rest_.substr(0, end_of_row(rest_));
    rest_.remove_prefix(std::min(whole.size() + 1, rest_.size()));
    const std::size_t number = ++number_;
    number_ += std::size_t(std::ranges::count(whole, '\n'));
    // '%' opens a comment only at the start, so that 50% is not taken for 50.
    const std::string_view untrimmed = without_comment(whole);
    const std::string_view bare = trim_blanks(untrimmed);
    if (bare.starts_with('%') || bare.starts_with("```")) continue;
    // Spreadsheets pad their rows with separators, and MATLAB ends them with one.
    const std::string_view text = bare.substr(0, bare.find_last_not_of(" \t,;") + 1);
    if (!text.empty()) return TextLine{number, text, text.size() < bare.size(), untrimmed, whole};
  }
  return std::nullopt;
}

std::string_view without_comment(std::string_view line) {
  if (line.find('#') == std::string_view::npos) return line;
  const std::size_t hash = find_unquoted(line, 0, [](char c) { return c == '#'; });
  if (starts_with_failed_formula(line.substr(hash))) return line;
  // An old C runtime's 1.#INF and -1.#IND.
  if (line.substr(hash).starts_with("#IN") && line.substr(0, hash).ends_with("1.")) return line;
  return line.substr(0, hash);
}

bool has_market_banner(std::string_view text) {
  return lower_case(trim_blanks(text).substr(0, 14)) == "%%matrixmarket";
}

char separator_of(std::string_view line, Comma comma) {
  for (const char separator : {';', comma == Comma::kDecimal ? '\t' : ','}) {
    if (line.find(separator) == std::string_view::npos) continue;
    if (find_unquoted(line, 0, [&](char c) { return c == separator; }) < line.size())
      return separator;
  }
  return ' ';
}

void split_cells(std::string_view line, char separator, Cells& cells) {
  cells.clear();
  if (separator == ' ') split_at_blanks(line, cells);
  for (std::size_t start = 0; separator != ' ' && start <= line.size();) {
    const std::size_t end = find_unquoted(line, start, [&](char c) { return c == separator; });
    cells.push_back(trim_blanks(line.substr(start, end - start)));
    start = end + 1;
  }
  for (std::string_view& cell : cells) take_enclosing(cell, '"', '"');
}

Cells cells_of(std::string_view line, Comma comma) {
  Cells cells;
  split_cells(line, separator_of(line, comma), cells);
  return cells;
}

std::optional<CellNumber> number_from(std::string_view cell, Comma comma) {
  if (comma != Comma::kSeparates && cell.find('.') != std::string_view::npos) return std::nullopt;
  if (const std::optional<CellNumber> number = complex_from_text(cell)) return number;
  return complex_from_text(respelled_number(cell, comma));
}

CellNumber number_in(const TextLine& line, std::string_view cell, Comma comma) {
  if (cell.empty()) line.refuse("an entry is missing; write 0 for zero");
  const std::optional<CellNumber> number = number_from(cell, comma);
  if (!number) {
    line.refuse(fmt::format("{} is not a number; {}", quoted_cell(cell), advice_on(cell, comma)));
  }
  if (!std::isfinite(number->real()) || !std::isfinite(number->imag())) {
    line.refuse(fmt::format("{} is not finite", quoted_cell(cell)));
  }
  return *number;
}

bool holds_only_numbers(std::string_view line, Comma comma) {
  return std::ranges::all_of(cells_of(line, comma), [&](std::string_view cell) {
    return number_from(cell, comma).has_value();
  });
}

std::optional<Comma> comma_of_row(std::string_view line) {
  if (holds_only_numbers(line, Comma::kSeparates)) return Comma::kSeparates;
  const bool has_quotes = line.find('"') != std::string_view::npos;
  const Comma comma = has_quotes ? Comma::kDecimalInQuotes : Comma::kDecimal;
  return holds_only_numbers(line, comma) ? std::optional(comma) : std::nullopt;
}

bool may_group_thousands(std::string_view cell) {
  if (cell.starts_with('-') || cell.starts_with('+')) cell.remove_prefix(1);
  const std::size_t comma = cell.find(',');
  return comma >= 1 && comma <= 3 && cell.size() == comma + 4 && cell[0] != '0' &&
         std::ranges::count_if(cell, is_decimal_digit) + 1 == std::ssize(cell);
}

void refuse_doubtful_comma(const TextLine& line, std::string_view cell) {
  line.refuse(fmt::format(
      "the comma in {} could mark decimals or thousands; write decimals with a point, and "
      "thousands without a mark",
      quoted_cell(cell)));
}

std::string quoted_cell(std::string_view cell) {
  std::size_t size = std::min<std::size_t>(cell.size(), 40);
  while (size < cell.size() && (cell[size] & 0xC0) == 0x80) ++size;
  return fmt::format("'{}{}'", cell.substr(0, size), size < cell.size() ? "..." : "");
}

}  // namespace qestim::detail
