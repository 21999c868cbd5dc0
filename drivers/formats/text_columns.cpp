#include "drivers/formats/text_columns.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "drivers/formats/text_decoding.hpp"
#include "drivers/formats/text_headings.hpp"

namespace qestim::detail {
namespace {

/// What people write under a column of outcomes or counts.
bool is_unit_of_counts(std::string_view cell) {
  constexpr std::string_view kUnits[] = {"",       "-",      "--",    "count", "counts",
                                         "cts",    "clicks", "shots", "bit",   "photons",
                                         "events", "a.u.",   "arb.",  "arb",   "arb. units"};
  return cell.starts_with('(') || cell.starts_with('[') ||
         std::ranges::count(kUnits, lower_case(cell)) > 0;
}

/// A row under the header that has no number at all.
void take_units(NamedColumns& columns) {
  TextLines rest = columns.rows;
  const std::optional<TextLine> line = rest.next();
  if (!line) return;
  Cells cells;
  split_at_any_separator(line->whole, Comma::kSeparates, cells);
  const auto is_entry = [](std::string_view cell) {
    const bool is_unit = cell.find('/') != std::string_view::npos && !cell.starts_with('#');
    const auto number = number_from(cell, comma_within(cell));
    return (number && number->imag() == 0) || (!is_unit && cell.find_first_of("0123456789#") <= 1);
  };
  if (std::ranges::any_of(cells, is_entry)) return;
  if (columns.separator != ' ') {
    split_cells(line->untrimmed, columns.separator, cells);
    cells.resize(columns.names.size());
  }
  if (cells.size() == columns.names.size()) columns.units = cells;
  columns.rows = rest;
  if (!columns.units.empty() && is_unit_of_counts(cells[columns.key])) return;
  columns.doubt =
      fmt::format("line {}, {}, is taken for a row of units; a '#' before it confirms that",
                  line->number, quoted_cell(line->text));
}

std::optional<NamedColumns> columns_named_in(std::string_view header, char separator,
                                             const TextLines& rows, const WantedHeader& wanted) {
  Cells names;
  split_cells(header, separator, names);
  while (!names.empty() && names.back().empty()) names.pop_back();
  const std::optional<std::size_t> key = wanted.key_of(names);
  if (!key) return std::nullopt;
  NamedColumns columns{rows, separator, std::move(names), *key};
  take_units(columns);
  return columns;
}

/// For a header in a comment, as numpy.savetxt writes it, or with blanks between its names. Either
/// may be mere prose, so it must fit the row below, and between blanks "outcomes" will not do.
std::optional<NamedColumns> columns_named_loosely(std::string_view header, const TextLines& rows,
                                                  const WantedHeader& wanted) {
  const char between_names = separator_of(header, Comma::kSeparates);
  std::optional<NamedColumns> columns = columns_named_in(header, between_names, rows, wanted);
  const std::optional<TextLine> row = columns ? TextLines(columns->rows).next() : std::nullopt;
  if (!row) return std::nullopt;
  const bool is_plural = lower_case(columns->names[columns->key]) != "outcome";
  if (is_plural && between_names == ' ' && !wanted.is_required) return std::nullopt;
  const auto fits = [&](Comma comma) {
    const Cells cells = cells_of(row->text, comma);
    columns->separator = separator_of(row->text, comma);
    return cells.size() == columns->names.size() && starts_with_number(cells[columns->key]);
  };
  if (!fits(Comma::kSeparates) && !(wanted.is_required && fits(Comma::kDecimal)))
    return std::nullopt;
  if (!wanted.is_required && (between_names == ' ' || is_plural)) {
    columns->doubt = fmt::format(
        "{} is taken for a header, so only column {} is read; {}", quoted_cell(trim_blanks(header)),
        columns->key + 1,
        is_plural ? "the name 'outcome' confirms that" : "commas between the names confirm that");
  }
  return columns;
}

/// In the last of the comments that is a header for `rows`.
std::optional<NamedColumns> columns_named_in_comments(std::string_view comments,
                                                      const TextLines& rows,
                                                      const WantedHeader& wanted) {
  for (std::size_t count = 0; count < kMostHeadings && !comments.empty(); ++count) {
    const std::size_t start = comments.rfind('\n') + 1;
    const std::string_view line = comments.substr(start);
    comments = comments.substr(0, start == 0 ? 0 : start - 1);
    if (!line.starts_with('#') && !line.starts_with('%')) continue;
    if (auto columns = columns_named_loosely(line.substr(1), rows, wanted)) return columns;
    // The mark may be the name of the column that numbers the rows.
    if (!line.starts_with("#\t")) continue;
    if (auto columns = columns_named_loosely(line, rows, wanted)) return columns;
  }
  return std::nullopt;
}

}  // namespace

void NamedColumns::split(const TextLine& line, std::size_t last, Cells& cells) const {
  const bool has_tabs = separator == '\t';
  const std::size_t width = names.size();
  split_cells(has_tabs ? line.untrimmed : line.text, separator, cells);
  if (cells.size() < width && separator != ' ') {
    // What looked like a comment may be part of a cell, as in "shot #1".
    Cells uncut;
    split_cells(line.whole, separator, uncut);
    if (uncut.size() == width) {
      cells = std::move(uncut);
      for (std::string_view& cell : cells) cell = trim_blanks(without_comment(cell));
      return;
    }
  }
  while (cells.size() > width && cells.back().empty()) cells.pop_back();
  // Empty cells at the start of such a line may be gone.
  const bool may_be_shifted = cells.size() < width && (separator == ' ' || (has_tabs && last > 0));
  if (cells.size() <= last || cells.size() > width || may_be_shifted) {
    line.refuse(
        fmt::format("the header names {} columns, but this line has {}", width, cells.size()));
  }
}

std::optional<NamedColumns> find_columns(TextLines lines, const WantedHeader& wanted) {
  for (std::size_t count = 0; count < kMostHeadings; ++count) {
    const TextLines before = lines;
    const std::optional<TextLine> line = lines.next();
    if (!line) break;
    const bool is_row = starts_with_number(line->text);
    auto in_comments = columns_named_in_comments(lines.passed(), before, wanted);
    if (is_row) return in_comments;
    for (const std::string_view header : {line->whole, line->untrimmed}) {
      for (const char separator : {';', '\t', ','}) {
        auto columns = columns_named_in(header, separator, lines, wanted);
        if (columns && columns->names.size() > 1) return columns;
      }
    }
    if (auto columns = columns_named_loosely(line->text, lines, wanted)) return columns;
    if (in_comments) return in_comments;
  }
  return std::nullopt;
}

bool names_row_numbers(std::string_view cell) {
  constexpr std::string_view kNames[] = {"", "#", "id", "index", "round", "row", "shot", "trial"};
  return std::ranges::count(kNames, lower_case(cell)) > 0;
}

Comma comma_within(std::string_view cell) {
  return cell.find(',') == std::string_view::npos ? Comma::kSeparates : Comma::kDecimal;
}

void split_at_any_separator(std::string_view line, Comma comma, Cells& cells) {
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

bool starts_with_number(std::string_view line) {
  Cells cells;
  split_at_any_separator(line, Comma::kSeparates, cells);
  const bool is_phrase = cells.size() > 1 && line.find_first_of(",;\t") == std::string_view::npos &&
                         std::ranges::all_of(cells[1], [](char c) { return c >= 'a' && c <= 'z'; });
  return !cells.empty() && !is_phrase && number_from(cells[0], comma_within(cells[0])) &&
         cells[0].find_first_not_of("ijIJ") != std::string_view::npos;
}

}  // namespace qestim::detail
