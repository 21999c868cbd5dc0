// Tables of numbers in text.

#include <fmt/format.h>

#include <algorithm>

#include "drivers/formats/array_file.hpp"
#include "drivers/formats/text_headings.hpp"

namespace qestim::detail {
namespace {

bool is_table_row(std::string_view line) { return comma_of_row(line).has_value(); }

/// What a line that cannot be read with commas between its cells shows of their role.
Comma comma_shown_by(std::string_view line) {
  if (line.find(',') == std::string_view::npos) return Comma::kSeparates;
  if (separator_of(line, Comma::kSeparates) == ';') return Comma::kDecimal;
  return comma_of_row(line).value_or(Comma::kSeparates);
}

bool declares_decimal_commas(TextLines lines) {
  if (!lines.frees_commas()) return false;
  while (const std::optional<TextLine> line = lines.next()) {
    if (line->text.find(',') != std::string_view::npos) return true;
  }
  return false;
}

TextLine line_numbered(TextLines lines, std::size_t number) {
  std::optional<TextLine> line = lines.next();
  while (line && line->number < number) line = lines.next();
  return line.value_or(TextLine{});
}

/// Semicolons go with decimal commas. Beside other separators, 1,234 may be a thousand times more.
void require_decimal_meaning(TextLines lines, Comma comma) {
  if (lines.frees_commas()) return;
  std::optional<std::pair<TextLine, std::string_view>> doubt;
  while (const std::optional<TextLine> line = lines.next()) {
    if (separator_of(line->text, comma) == ';') return;
    for (const std::string_view cell : cells_of(line->text, comma)) {
      if (cell.find(',') == std::string_view::npos) continue;
      if (!may_group_thousands(cell)) return;
      if (!doubt) doubt.emplace(*line, cell);
    }
  }
  if (doubt) refuse_doubtful_comma(doubt->first, doubt->second);
}

/// Whether there is text between each tab of a line and the next, and beyond the outer ones.
std::vector<bool> filled_cells(std::string_view line) {
  std::vector<bool> filled(1);
  for (const char c : line) {
    if (c == '\t') filled.push_back(false);
    if (c != '\t' && c != ' ') filled.back() = true;
  }
  return filled;
}

/// Refuses a header which shows that the columns are not all data, or not all there.
void check_header(const TextLine& header, const TextLine& row, Comma comma) {
  const char separator = separator_of(row.text, comma);
  Cells names;
  split_cells(header.text, separator == ' ' ? separator_of(header.text, comma) : separator, names);
  const std::size_t width = cells_of(row.text, comma).size();
  if (header.untrimmed.starts_with('\t') && !row.untrimmed.starts_with('\t')) {
    names.insert(names.begin(), "");
  }
  if (width > 1 && names.size() == width && names[0].empty()) {
    header.refuse(
        "the first column has no name, so it may number the rows; save the table without it "
        "(index=False in pandas)");
  }
  const auto require_entries = [&](std::size_t named) {
    if (named <= width) return;
    row.refuse(fmt::format("an entry is missing: line {} names {} columns", header.number, named));
  };
  if (row.is_padded && separator_of(header.text, comma) != ' ') require_entries(names.size());
  const std::vector<bool> has_name = filled_cells(header.untrimmed);
  if (has_name.size() == filled_cells(row.untrimmed).size()) {
    require_entries(std::size_t(std::ranges::count(has_name, true)));
  }
}

/// Runs of tabs may just align the columns. But a spreadsheet gives every row the same number, and
/// if its empty cells lie in different columns, closing the gaps would move the entries.
void require_no_gaps_between_tabs(TextLines lines) {
  const std::optional<TextLine> first = lines.next();
  const std::vector<bool> expected = filled_cells(first ? first->untrimmed : "");
  if (!first || std::ranges::count(expected, false) == 0) return;
  std::optional<TextLine> gap;
  // A single row has nothing to be aligned with.
  if (!TextLines(lines).next() && std::ranges::count(filled_cells(first->text), false) > 0)
    gap = first;
  while (const std::optional<TextLine> line = lines.next()) {
    const std::vector<bool> filled = filled_cells(line->untrimmed);
    if (filled.size() != expected.size()) return;
    if (!gap && filled != expected) gap = line;
  }
  if (gap) gap->refuse("an entry is missing between its tabs; write 0 for zero");
}

SparseMatrix read_rows(TextLines lines, Comma comma) {
  using Place = SparseMatrix::StorageIndex;
  std::vector<Place> starts{0};
  std::vector<Place> columns;
  std::vector<Complex> values;
  Cells cells;
  std::size_t width = 0;
  std::size_t first_line = 0;
  while (const std::optional<TextLine> line = lines.next()) {
    split_cells(line->text, separator_of(line->text, comma), cells);
    for (std::size_t col = 0; col < cells.size(); ++col) {
      const Complex number = number_in(*line, cells[col], comma);
      if (number == 0.0) continue;
      columns.push_back(Place(col));
      values.push_back(number);
    }
    if (first_line == 0) std::tie(first_line, width) = std::pair(line->number, cells.size());
    if (cells.size() != width) {
      line->refuse(fmt::format("{} entries, but line {} has {}", cells.size(), first_line, width));
    }
    starts.push_back(Place(values.size()));
  }
  if (width == 0) throw InputError("it holds no numbers");
  const Eigen::Map<const SparseMatrix> table(std::ssize(starts) - 1, Index(width),
                                             std::ssize(values), starts.data(), columns.data(),
                                             values.data());
  return table.rows() == 1 ? SparseMatrix(table.transpose()) : SparseMatrix(table);
}

/// Nobody writes the pairs (0, 05) or (-0, 5).
bool is_surely_decimal(std::string_view number) {
  const std::string_view fraction = number.substr(number.find(',') + 1);
  return number.starts_with("-0,") ||
         (fraction.size() > 1 && fraction[0] == '0' && fraction[1] >= '0' && fraction[1] <= '9');
}

/// Whether each line is one number, and some have a decimal comma. Refuses if they may be pairs.
bool is_decimal_column(TextLines lines) {
  std::optional<TextLine> example;
  bool is_sure = false;
  while (const std::optional<TextLine> line = lines.next()) {
    if (!number_from(line->text, Comma::kDecimal)) return false;
    if (line->text.find(',') == std::string_view::npos) continue;
    if (!example) example = line;
    is_sure = is_sure || is_surely_decimal(line->text);
  }
  if (!example || is_sure) return is_sure;
  example->refuse(fmt::format(
      "{} could be one number with a decimal comma, or two, and two columns do not fit; for "
      "decimals write points, or put the line 'sep=;' first",
      quoted_cell(example->text)));
}

}  // namespace

SparseMatrix parse_text_table(std::string_view text) {
  TextLines lines(text);
  const std::optional<TextLine> header = skip_headings(lines, is_table_row);
  Comma comma = declares_decimal_commas(lines) ? Comma::kDecimal : Comma::kSeparates;
  SparseMatrix table;
  // Commas separate for as long as the table makes sense that way.
  try {
    read_rows(lines, comma).swap(table);
  } catch (const LineError& error) {
    if (comma != Comma::kSeparates) throw;
    comma = comma_shown_by(line_numbered(lines, error.line()).text);
    if (comma == Comma::kSeparates && is_decimal_column(lines)) comma = Comma::kDecimal;
    if (comma == Comma::kSeparates) throw;
    read_rows(lines, comma).swap(table);
  }
  if (header) check_header(*header, line_numbered(lines, 0), comma);
  if (comma != Comma::kSeparates) require_decimal_meaning(lines, comma);
  require_no_gaps_between_tabs(lines);
  return table;
}

std::optional<SparseMatrix> parse_decimal_column(std::string_view text) {
  TextLines lines(text);
  skip_headings(lines, is_table_row);
  if (!is_decimal_column(lines)) return std::nullopt;
  require_decimal_meaning(lines, Comma::kDecimal);
  return read_rows(lines, Comma::kDecimal);
}

}  // namespace qestim::detail
