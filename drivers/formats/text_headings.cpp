#include "drivers/formats/text_headings.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cctype>

#include "core/expressions/characters.hpp"
#include "drivers/formats/text_decoding.hpp"

namespace qestim::detail {
namespace {

bool is_ascii_letter(char c) { return (c | 0x20) >= 'a' && (c | 0x20) <= 'z'; }

/// A number, or what programs write in place of one. A lone i, I or im is a name.
bool stands_for_number(std::string_view cell) {
  constexpr std::string_view kMarks[] = {"na",  "n/a",     "n.a.", "<na>",  "null", "none",
                                         "nil", "missing", "true", "false", "?",    "--"};
  if ((cell.size() == 1 && is_ascii_letter(cell[0])) || cell == "im") return false;
  return cell.starts_with('#') || std::ranges::count(kMarks, lower_case(cell)) > 0 ||
         number_from(cell, Comma::kSeparates) || number_from(cell, Comma::kDecimal);
}

/// Also what a slip, a unit or a formula makes of a number: O.5, ~3, 2 kHz, pi/2.
bool resembles_number(std::string_view cell) {
  if (stands_for_number(cell) || lower_case(cell) == "error") return true;
  if (cell.find_first_not_of("lOo0123456789.") == std::string_view::npos &&
      std::ranges::count_if(cell, is_ascii_letter) <= 1) {
    return !cell.empty() && (cell.size() == 1 || cell.find('.') != std::string_view::npos);
  }
  const std::size_t size = cell.size();
  // Unicode's punctuation and symbols start with the byte E2.
  while (!cell.empty() &&
         (std::ispunct(std::uint8_t(cell[0])) || cell[0] == ' ' || cell[0] == '\xE2')) {
    cell.remove_prefix(first_character(cell).size());
  }
  if (cell.empty()) return size <= 2;  // A longer run is a rule under a header.
  for (const std::string_view start : {"pi", "\u03C0", "sqrt(", "exp(", "sin(", "cos("}) {
    if (!cell.starts_with(start)) continue;
    if (start.ends_with('(') || cell == start || !is_ascii_letter(cell[start.size()])) return true;
  }
  const std::string_view c = first_character(cell);
  return (c >= "0" && c <= "9") || (c >= "\uFF10" && c <= "\uFF19");
}

bool starts_like_row(const Cells& cells) {
  const auto first = std::ranges::find_if(cells, [](std::string_view c) { return !c.empty(); });
  return first == cells.end() || resembles_number(*first);
}

Cells cells_of_row(std::string_view row) {
  return cells_of(row, comma_of_row(row).value_or(Comma::kSeparates));
}

/// Words, and no number that stands alone: "3-level Hamiltonian", or "pi pulse".
bool is_prose(std::string_view line) {
  const auto is_word = [](std::string_view cell) {
    return cell.size() >= 4 && std::ranges::all_of(cell, is_ascii_letter) &&
           !resembles_number(cell);
  };
  const Cells cells = cells_of(line, Comma::kSeparates);
  return separator_of(line, Comma::kSeparates) == ' ' && std::ranges::any_of(cells, is_word) &&
         std::ranges::none_of(cells, stands_for_number);
}

/// For a line that has numbers among its words, such as "Run 7" or "rows,3".
bool could_be_row(const TextLine& line, const TextLine& below, std::ptrdiff_t width) {
  // Julia prints "2x2 Matrix{Float64}:".
  if (line.text.ends_with(':')) return false;
  if (width > 1 && is_prose(line.text)) return false;
  const Cells cells = cells_of(line.text, Comma::kSeparates);
  if (starts_like_row(cells)) return true;
  if (below.number > line.number + 1) return false;
  // Between tabs, a name may have blanks: "seg 1".
  const bool fits_tabs = width > 1 && std::ranges::count(line.text, '\t') + 1 == width;
  for (const Comma comma : {Comma::kSeparates, Comma::kDecimal}) {
    if (fits_tabs && separator_of(line.text, comma) == ' ') continue;
    const Cells parts = cells_of(line.text, comma);
    const std::ptrdiff_t numbers = std::ranges::count_if(parts, stands_for_number);
    const bool is_phrase = separator_of(line.text, comma) == ' ' && std::ssize(parts) > 2 * numbers;
    if (numbers > 0 && !is_phrase &&
        (std::ssize(parts) == width || numbers >= std::min<std::ptrdiff_t>(width, 2)))
      return true;
  }
  return false;
}

/// Whether a line has only words: no number, and nothing that stands for a missing one.
bool is_plain_heading(std::string_view line) {
  const Cells cells = cells_of(line, Comma::kSeparates);
  return !starts_like_row(cells) && std::ranges::none_of(cells, stands_for_number);
}

}  // namespace

bool is_heading_of_list(std::string_view line) { return !could_be_row({1, line}, {2, ""}, 1); }

std::optional<TextLine> skip_headings(TextLines& lines, bool (*is_row)(std::string_view)) {
  // Whatever stands above a plain heading is part of the title.
  std::vector<TextLine> doubtful;
  std::optional<TextLine> heading;
  TextLines ahead = lines;
  for (std::size_t count = 0; count <= kMostHeadings; ++count) {
    const TextLines before = ahead;
    const std::optional<TextLine> line = ahead.next();
    if (!line) break;
    if (is_row(line->text)) {
      lines = before;
      if (doubtful.empty()) return heading;
      const std::ptrdiff_t width = std::ssize(cells_of_row(line->text));
      doubtful.push_back(*line);
      for (std::size_t k = 0; k + 1 < doubtful.size(); ++k) {
        if (!could_be_row(doubtful[k], doubtful[k + 1], width)) continue;
        doubtful[k].refuse(fmt::format(
            "{} could be a heading, or a row with an entry that is missing or not a number; "
            "correct it, or put a '#' before it",
            quoted_cell(doubtful[k].text)));
      }
      return heading;
    }
    heading = line;
    if (is_plain_heading(line->text)) {
      doubtful.clear();
      lines = ahead;
    } else {
      doubtful.push_back(*line);
    }
  }
  return std::nullopt;
}

}  // namespace qestim::detail
