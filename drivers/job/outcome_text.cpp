#include "drivers/job/outcome_text.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "drivers/job/text_decoding.hpp"
#include "drivers/job/text_headings.hpp"

namespace qestim::detail {
namespace {

int outcome_of_cell(std::string_view cell, Comma comma, std::ptrdiff_t outcomes) {
  const auto number = may_group_thousands(cell) ? std::nullopt : number_from(cell, comma);
  if (!number || number->imag() != 0 || std::isnan(number->real())) {
    throw InputError(
        fmt::format("{} is not an outcome, which is a whole number", quoted_cell(cell)));
  }
  return whole_outcome(number->real(), outcomes);
}

/// For a cell that is already set apart, so that a comma in it can only be decimal.
Comma comma_within(std::string_view cell) {
  return cell.find(',') == std::string_view::npos ? Comma::kSeparates : Comma::kDecimal;
}

void add_outcome(const TextLine& line, std::string_view cell, OutcomeText& found) {
  try {
    found.outcomes.push_back(outcome_of_cell(cell, comma_within(cell), kAnyOutcomeCount));
  } catch (const InputError& error) {
    line.refuse(error.what());
  }
  found.lines.push_back(int(line.number));
}

/// Outcomes are a list and not a table, so any mixture of separators will do.
void split_outcomes(std::string_view line, Comma comma, Cells& cells) {
  cells.clear();
  bool is_quoted = false;
  std::size_t start = 0;
  for (std::size_t at = 0; at <= line.size(); ++at) {
    const char c = at < line.size() ? line[at] : ' ';
    if (c == '"') is_quoted = !is_quoted;
    const bool separates =
        c == ' ' || c == '\t' || c == ';' || (c == ',' && comma == Comma::kSeparates);
    if (at < line.size() && (is_quoted || !separates)) continue;
    std::string_view cell = line.substr(start, at - start);
    if (cell.size() > 2 && cell.starts_with('"') && cell.ends_with('"')) {
      cell = cell.substr(1, cell.size() - 2);
    }
    if (!cell.empty()) cells.push_back(cell);
    start = at + 1;
  }
}

/// A line that starts with a number is never a heading here.
bool is_outcome_row(std::string_view line) {
  Cells cells;
  split_outcomes(line, Comma::kSeparates, cells);
  return !cells.empty() && number_from(cells[0], comma_within(cells[0])) &&
         cells[0].find_first_not_of("ijIJ") != std::string_view::npos;
}

/// In a log of several columns, such as "shot,time,outcome".
struct OutcomeColumn {
  TextLines rows;
  char separator;
  std::size_t index;
  std::size_t width;
  std::string doubt = {};
};

std::optional<OutcomeColumn> column_named_in(std::string_view header, char separator,
                                             const TextLines& rows) {
  Cells names;
  split_cells(header, separator, names);
  if (names.size() < 2 || std::ranges::count_if(names, names_outcomes) != 1) return std::nullopt;
  const auto index = std::ranges::find_if(names, names_outcomes) - names.begin();
  return OutcomeColumn{rows, separator, std::size_t(index), names.size()};
}

/// For a header in a comment, as numpy.savetxt writes it, or with blanks between its names. Either
/// may be mere prose, so it must fit the row below, and say "outcome" rather than "outcomes".
std::optional<OutcomeColumn> column_named_loosely(std::string_view header, const TextLines& rows) {
  const char between_names = separator_of(header, Comma::kSeparates);
  std::optional<OutcomeColumn> column = column_named_in(header, between_names, rows);
  const std::optional<TextLine> row = column ? TextLines(rows).next() : std::nullopt;
  if (!row || lower_case(cells_of(header, Comma::kSeparates)[column->index]) != "outcome") {
    return std::nullopt;
  }
  const Cells cells = cells_of(row->text, Comma::kSeparates);
  if (cells.size() != column->width || !is_outcome_row(cells[column->index])) return std::nullopt;
  column->separator = separator_of(row->text, Comma::kSeparates);
  if (between_names == ' ') {
    column->doubt = fmt::format(
        "{} is taken for a header, so only column {} is read; commas between the names confirm "
        "that",
        quoted_cell(trim_blanks(header)), column->index + 1);
  }
  return column;
}

std::optional<OutcomeColumn> find_outcome_column(TextLines lines) {
  for (std::size_t count = 0; count < kMostHeadings; ++count) {
    const TextLines before = lines;
    const std::optional<TextLine> line = lines.next();
    if (!line) break;
    if (auto column = column_named_loosely(lines.comment(), before)) return column;
    if (is_outcome_row(line->text)) break;
    for (const char separator : {';', '\t', ','}) {
      if (auto column = column_named_in(line->text, separator, lines)) return column;
    }
    if (auto column = column_named_loosely(line->text, lines)) return column;
  }
  return std::nullopt;
}

OutcomeText read_outcome_column(OutcomeColumn column) {
  OutcomeText found{{}, {}, column.doubt};
  Cells cells;
  while (const std::optional<TextLine> line = column.rows.next()) {
    split_cells(line->text, column.separator, cells);
    // Cells that are empty at either end of a line are gone, and may be the outcome's.
    const bool may_be_shifted =
        cells.size() < column.width &&
        (column.separator == ' ' || (column.separator == '\t' && column.index > 0));
    if (cells.size() <= column.index || cells.size() > column.width || may_be_shifted) {
      line->refuse(fmt::format("the header names {} columns, but this line has {}", column.width,
                               cells.size()));
    }
    add_outcome(*line, cells[column.index], found);
  }
  return found;
}

/// Semicolons between the outcomes leave the comma for decimals.
Comma comma_of_outcomes(TextLines lines) {
  if (lines.frees_commas()) return Comma::kDecimal;
  while (const std::optional<TextLine> line = lines.next()) {
    if (line->text.find(';') != std::string_view::npos) return Comma::kDecimal;
  }
  return Comma::kSeparates;
}

/// Whether every line is like "1,0", as a spreadsheet with decimal commas may write 1.
bool may_be_decimal_outcomes(TextLines lines) {
  while (const std::optional<TextLine> line = lines.next()) {
    const std::size_t comma = line->text.find(',');
    if (comma == std::string_view::npos || line->text.find_first_not_of("0123456789") != comma ||
        line->text.find_first_not_of('0', comma + 1) != std::string_view::npos) {
      return false;
    }
  }
  return true;
}

/// Under a header, several columns are seldom all outcomes.
void require_single_list(const TextLine& header, const OutcomeText& found) {
  const auto width = std::size_t(std::ranges::count(found.lines, found.lines[0]));
  if (width == 1) return;
  bool counts_rows = found.outcomes.size() >= 3 * width;
  for (std::size_t at = width; at < found.outcomes.size(); at += width) {
    counts_rows = counts_rows && found.outcomes[at] > found.outcomes[at - width];
  }
  if (!counts_rows && cells_of(header.text, Comma::kSeparates).size() != width) return;
  header.refuse(fmt::format(
      "it is not clear which of the {} columns holds the outcomes; name it 'outcome', or put a "
      "'#' before this line to take them all",
      width));
}

}  // namespace

int whole_outcome(double value, std::ptrdiff_t outcomes) {
  if (value != std::floor(value)) {
    throw InputError(fmt::format("the outcome {} is not a whole number", value));
  }
  if (value >= 0 && value < double(outcomes)) return int(value);
  throw InputError(
      fmt::format("the outcome {} is out of range: outcomes count from 0{}", value,
                  outcomes == kAnyOutcomeCount ? "" : fmt::format(" to {}", outcomes - 1)));
}

int parse_outcome(std::string_view text, std::ptrdiff_t outcomes) {
  Cells cells;
  split_outcomes(trim_blanks(text), Comma::kSeparates, cells);
  if (cells.size() == 1) return outcome_of_cell(cells[0], comma_within(cells[0]), outcomes);
  throw InputError(fmt::format("{} is not an outcome, which is one whole number on its line",
                               quoted_cell(trim_blanks(text))));
}

bool names_outcomes(std::string_view cell) {
  const std::string name = lower_case(cell);
  return name == "outcome" || name == "outcomes";
}

OutcomeText parse_outcome_text(std::string_view text) {
  // Its banner would pass for a comment, and its sizes for outcomes.
  if (has_market_banner(text))
    throw InputError("it is in Matrix Market form; save it as .npy or text");
  TextLines lines(text);
  if (const auto column = find_outcome_column(lines)) return read_outcome_column(*column);
  const std::optional<TextLine> header = skip_headings(lines, is_outcome_row);
  const Comma comma = comma_of_outcomes(lines);
  OutcomeText found;
  Cells cells;
  for (TextLines rows = lines; const std::optional<TextLine> line = rows.next();) {
    split_outcomes(line->text, comma, cells);
    for (const std::string_view cell : cells) add_outcome(*line, cell, found);
  }
  if (found.outcomes.empty()) return found;
  if (header) require_single_list(*header, found);
  if (comma == Comma::kSeparates && found.outcomes.size() > 2 && may_be_decimal_outcomes(lines)) {
    const TextLine first = lines.next().value_or(TextLine{});
    const std::string fix = "for decimal commas, put the line 'sep=;' first";
    if (header) {
      first.refuse(
          fmt::format("{} could be one outcome or two; {}, and for pairs a blank after each comma",
                      quoted_cell(first.text), fix));
    }
    found.doubt = fmt::format("lines such as {} are read as two outcomes each; {}",
                              quoted_cell(first.text), fix);
  }
  return found;
}

}  // namespace qestim::detail
