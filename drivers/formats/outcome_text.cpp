#include "drivers/formats/outcome_text.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "drivers/formats/text_columns.hpp"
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

void add_outcome(const TextLine& line, std::string_view cell, OutcomeText& found) {
  try {
    found.outcomes.push_back(outcome_of_cell(cell, comma_within(cell), kAnyOutcomeCount));
  } catch (const InputError& error) {
    line.refuse(error.what());
  }
  found.lines.push_back(int(line.number));
}

bool names_counts(std::string_view cell) {
  constexpr std::string_view kNames[] = {"count", "counts",    "n",
                                         "shots", "frequency", "occurrences"};
  return std::ranges::count(kNames, lower_case(cell)) > 0;
}

void require_no_histogram(const OutcomeText& found) {
  std::vector<int> sorted = found.outcomes;
  std::ranges::sort(sorted);
  if (sorted.size() < 2 || std::ranges::adjacent_find(sorted) != sorted.end()) return;
  throw LineError(std::size_t(found.lines[0]),
                  "each outcome comes once, beside a count, as in a histogram; list every shot, as "
                  "numpy.repeat(outcomes, counts) does, or rename the other column");
}

std::optional<std::size_t> place_of_outcomes(const Cells& names) {
  if (names.size() < 2 || std::ranges::count_if(names, names_outcomes) != 1) return std::nullopt;
  return std::ranges::find_if(names, names_outcomes) - names.begin();
}

OutcomeText read_outcome_column(NamedColumns columns) {
  OutcomeText found{{}, {}, columns.doubt};
  for (const std::string_view name : columns.names) {
    if (!names_outcomes(name) && !names_row_numbers(name)) found.ignored.emplace_back(name);
  }
  Cells cells;
  while (const std::optional<TextLine> line = columns.rows.next()) {
    columns.split(*line, columns.key, cells);
    if (cells[columns.key].empty()) line->refuse("the outcome is missing");
    add_outcome(*line, cells[columns.key], found);
  }
  if (std::ranges::any_of(columns.names, names_counts)) require_no_histogram(found);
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
    split_at_any_separator(line->text, Comma::kDecimal, cells);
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
  split_at_any_separator(trim_blanks(text), Comma::kSeparates, cells);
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
  if (const auto columns = find_columns(lines, {place_of_outcomes, false}))
    return read_outcome_column(*columns);
  const std::optional<TextLine> header = skip_headings(lines, starts_with_number);
  const Decimals decimals = decimals_among_outcomes(lines);
  const Comma comma = decimals == Decimals::kSurely ? Comma::kDecimal : comma_of_outcomes(lines);
  OutcomeText found;
  Cells cells;
  for (TextLines rows = lines; const std::optional<TextLine> line = rows.next();) {
    split_at_any_separator(line->text, comma, cells);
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
