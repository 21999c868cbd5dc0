#include "drivers/formats/outcome_text.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "drivers/formats/text_decoding.hpp"
#include "drivers/formats/text_headings.hpp"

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

/// A line that starts with a number, unless it is a phrase such as "500 shots".
bool is_outcome_row(std::string_view line) {
  Cells cells;
  split_outcomes(line, Comma::kSeparates, cells);
  const bool is_phrase = cells.size() > 1 && line.find_first_of(",;\t") == std::string_view::npos &&
                         std::ranges::all_of(cells[1], [](char c) { return c >= 'a' && c <= 'z'; });
  return !cells.empty() && !is_phrase && number_from(cells[0], comma_within(cells[0])) &&
         cells[0].find_first_not_of("ijIJ") != std::string_view::npos;
}

bool names_counts(std::string_view cell) {
  constexpr std::string_view kNames[] = {"count", "counts",    "n",
                                         "shots", "frequency", "occurrences"};
  return std::ranges::count(kNames, lower_case(cell)) > 0;
}

/// Such a column says nothing of how a shot was taken. pandas leaves it without a name.
bool names_row_numbers(std::string_view cell) {
  constexpr std::string_view kNames[] = {"", "#", "id", "index", "round", "row", "shot", "trial"};
  return std::ranges::count(kNames, lower_case(cell)) > 0;
}

/// In a log of several columns, such as "shot,time,outcome".
struct OutcomeColumn {
  TextLines rows;
  char separator;
  std::size_t index;
  std::size_t width;
  bool has_counts;
  std::vector<std::string> ignored;
  std::string doubt = {};
};

std::optional<OutcomeColumn> column_named_in(std::string_view header, char separator,
                                             const TextLines& rows) {
  Cells names;
  split_cells(header, separator, names);
  while (!names.empty() && names.back().empty()) names.pop_back();
  if (names.size() < 2 || std::ranges::count_if(names, names_outcomes) != 1) return std::nullopt;
  const auto index = std::ranges::find_if(names, names_outcomes) - names.begin();
  std::vector<std::string> ignored;
  for (const std::string_view name : names) {
    if (!names_outcomes(name) && !names_row_numbers(name)) ignored.push_back(quoted_cell(name));
  }
  return OutcomeColumn{rows,
                       separator,
                       std::size_t(index),
                       names.size(),
                       std::ranges::any_of(names, names_counts),
                       std::move(ignored)};
}

/// For a header in a comment, as numpy.savetxt writes it, or with blanks between its names. Either
/// may be mere prose, so it must fit the row below, and between blanks "outcomes" will not do.
std::optional<OutcomeColumn> column_named_loosely(std::string_view header, const TextLines& rows) {
  const char between_names = separator_of(header, Comma::kSeparates);
  std::optional<OutcomeColumn> column = column_named_in(header, between_names, rows);
  const std::optional<TextLine> row = column ? TextLines(rows).next() : std::nullopt;
  if (!row) return std::nullopt;
  const bool is_plural =
      lower_case(cells_of(header, Comma::kSeparates)[column->index]) != "outcome";
  if (is_plural && between_names == ' ') return std::nullopt;
  const Cells cells = cells_of(row->text, Comma::kSeparates);
  if (cells.size() != column->width || !is_outcome_row(cells[column->index])) return std::nullopt;
  column->separator = separator_of(row->text, Comma::kSeparates);
  if (between_names == ' ' || is_plural) {
    column->doubt = fmt::format(
        "{} is taken for a header, so only column {} is read; {}", quoted_cell(trim_blanks(header)),
        column->index + 1,
        is_plural ? "the name 'outcome' confirms that" : "commas between the names confirm that");
  }
  return column;
}

/// In the last of the comments that is a header for `rows`.
std::optional<OutcomeColumn> column_named_in_comments(std::string_view comments,
                                                      const TextLines& rows) {
  for (std::size_t count = 0; count < kMostHeadings && !comments.empty(); ++count) {
    const std::size_t start = comments.rfind('\n') + 1;
    const std::string_view line = comments.substr(start);
    comments = comments.substr(0, start == 0 ? 0 : start - 1);
    if (!line.starts_with('#') && !line.starts_with('%')) continue;
    if (auto column = column_named_loosely(line.substr(1), rows)) return column;
    // The mark may be the name of the column that numbers the rows.
    if (!line.starts_with("#\t")) continue;
    if (auto column = column_named_loosely(line, rows)) return column;
  }
  return std::nullopt;
}

std::optional<OutcomeColumn> find_outcome_column(TextLines lines) {
  for (std::size_t count = 0; count < kMostHeadings; ++count) {
    const TextLines before = lines;
    const std::optional<TextLine> line = lines.next();
    if (!line) break;
    if (auto column = column_named_in_comments(lines.passed(), before)) return column;
    if (is_outcome_row(line->text)) break;
    for (const std::string_view header : {line->whole, line->untrimmed}) {
      for (const char separator : {';', '\t', ','}) {
        if (auto column = column_named_in(header, separator, lines)) return column;
      }
    }
    if (auto column = column_named_loosely(line->text, lines)) return column;
  }
  return std::nullopt;
}

std::string_view outcome_cell(const TextLine& line, const OutcomeColumn& column, Cells& cells) {
  const bool has_tabs = column.separator == '\t';
  split_cells(has_tabs ? line.untrimmed : line.text, column.separator, cells);
  if (cells.size() < column.width && column.separator != ' ') {
    // What looked like a comment may be part of a cell, as in "shot #1".
    Cells uncut;
    split_cells(line.whole, column.separator, uncut);
    if (uncut.size() == column.width) return trim_blanks(without_comment(uncut[column.index]));
  }
  while (cells.size() > column.width && cells.back().empty()) cells.pop_back();
  // Empty cells at the start of such a line may be gone.
  const bool may_be_shifted =
      cells.size() < column.width && (column.separator == ' ' || (has_tabs && column.index > 0));
  if (cells.size() <= column.index || cells.size() > column.width || may_be_shifted) {
    line.refuse(fmt::format("the header names {} columns, but this line has {}", column.width,
                            cells.size()));
  }
  return cells[column.index];
}

void require_no_histogram(const OutcomeText& found) {
  std::vector<int> sorted = found.outcomes;
  std::ranges::sort(sorted);
  if (sorted.size() < 2 || std::ranges::adjacent_find(sorted) != sorted.end()) return;
  throw LineError(std::size_t(found.lines[0]),
                  "each outcome comes once, beside a count, as in a histogram; list every shot, as "
                  "numpy.repeat(outcomes, counts) does, or rename the other column");
}

OutcomeText read_outcome_column(OutcomeColumn column) {
  OutcomeText found{{}, {}, column.doubt, column.ignored};
  Cells cells;
  while (const std::optional<TextLine> line = column.rows.next()) {
    const std::string_view cell = outcome_cell(*line, column, cells);
    if (cell.empty()) line->refuse("the outcome is missing");
    add_outcome(*line, cell, found);
  }
  if (column.has_counts) require_no_histogram(found);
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

enum class Decimals { kNo, kPerhaps, kSurely };

/// Whether all are like "1,0", as a spreadsheet with decimal commas may write 1. Nobody writes the
/// pairs "1,00" or "1,0E+00".
Decimals decimals_among_outcomes(TextLines lines) {
  Decimals found = Decimals::kPerhaps;
  Cells cells;
  while (const std::optional<TextLine> line = lines.next()) {
    split_outcomes(line->text, Comma::kDecimal, cells);
    for (const std::string_view cell : cells) {
      const std::size_t comma = cell.find(',');
      if (comma == std::string_view::npos) return Decimals::kNo;
      const auto number = number_from(cell, Comma::kDecimal);
      if (!number || number->real() != std::floor(number->real())) return Decimals::kNo;
      if (cell.size() > comma + 2) found = Decimals::kSurely;
    }
  }
  return found;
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
  const Decimals decimals = decimals_among_outcomes(lines);
  const Comma comma = decimals == Decimals::kSurely ? Comma::kDecimal : comma_of_outcomes(lines);
  OutcomeText found;
  Cells cells;
  for (TextLines rows = lines; const std::optional<TextLine> line = rows.next();) {
    split_outcomes(line->text, comma, cells);
    for (const std::string_view cell : cells) add_outcome(*line, cell, found);
  }
  if (found.outcomes.empty()) return found;
  if (header) require_single_list(*header, found);
  if (comma == Comma::kSeparates && found.outcomes.size() > 2 && decimals == Decimals::kPerhaps) {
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
