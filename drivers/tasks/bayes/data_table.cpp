#include "drivers/tasks/bayes/data_table.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "drivers/formats/text_columns.hpp"
#include "drivers/formats/text_decoding.hpp"

namespace qestim::detail {
namespace {

using TableForm = OutcomeRecord::Form;

/// What each column of a header stands for: a setting, a part of the data, or nothing.
class Header {
 public:
  Header(const Cells& headings, const ColumnNames& names) : names_(names) {
    for (const std::string_view heading : headings) meanings_.push_back(meaning_of(heading));
    if (!names.has_single_shots) match_other_cases(headings);
    if (take({"outcome"})) {
      if (!names.has_single_shots && !take({"count"}) && !take({"shots"})) take({"counts"});
    } else if (place_of("n0") && (place_of("n1") || !is_setting("n0"))) {
      form = TableForm::kCounts;
      while (take({fmt::format("n{}", parts.size())})) continue;
    } else if (take({"shots", "counts"})) {
      form = TableForm::kSum;
    } else if (take({"mean", "error"})) {
      form = TableForm::kMean;
    }
    for (std::size_t column = 0; column < meanings_.size(); ++column) {
      if (is_setting(meanings_[column]) && std::ranges::count(parts, column) == 0)
        settings.push_back(column);
    }
  }

  [[nodiscard]] const std::string& meaning(std::size_t column) const { return meanings_[column]; }
  [[nodiscard]] std::optional<std::size_t> place_of(std::string_view name) const {
    const auto found = std::ranges::find(meanings_, name);
    return found == meanings_.end() ? std::nullopt : std::optional(found - meanings_.begin());
  }

  TableForm form = TableForm::kOutcome;
  /// The columns that are read. Without parts this is no header.
  std::vector<std::size_t> parts;
  std::vector<std::size_t> settings;
  /// Those among them whose heading is in another letter case than the value.
  std::vector<std::size_t> guessed;

 private:
  [[nodiscard]] bool is_setting(const std::string& name) const {
    return std::ranges::count(names_.settings, name) > 0;
  }

  [[nodiscard]] std::string meaning_of(std::string_view heading) const {
    const std::string bare(name_and_unit(heading).first);
    for (const auto& [name, own] : names_.renamed) {
      if (own == heading || own == bare) return name;
    }
    const std::string part = names_outcomes(bare) ? "outcome" : lower_case(bare);
    const std::string name = is_setting(bare) ? bare : is_part_of_data(part) ? part : "";
    return names_.renamed.contains(name) ? "" : name;
  }

  /// For a setting that no column has, where a heading can mean no other value.
  void match_other_cases(const Cells& headings) {
    for (std::size_t column = 0; column < headings.size(); ++column) {
      const std::string heading = lower_case(name_and_unit(headings[column]).first);
      const auto matches = [&](const std::string& name) { return lower_case(name) == heading; };
      const auto name = std::ranges::find_if(names_.settings, matches);
      if (!meanings_[column].empty() || name == names_.settings.end() || place_of(*name) ||
          names_.renamed.contains(*name) || std::ranges::count_if(names_.values, matches) > 1) {
        continue;
      }
      meanings_[column] = *name;
      guessed.push_back(column);
    }
  }

  /// All of them, or none.
  bool take(const std::vector<std::string>& wanted) {
    std::vector<std::size_t> found;
    for (const std::string& name : wanted) {
      const std::optional<std::size_t> place = place_of(name);
      if (!place) return false;
      found.push_back(*place);
    }
    parts.insert(parts.end(), found.begin(), found.end());
    return true;
  }

  const ColumnNames& names_;
  std::vector<std::string> meanings_;
};

void require_clear_names(const NamedColumns& columns, const Header& header,
                         const ColumnNames& names, std::span<const std::size_t> read) {
  for (const auto& [name, own] : names.renamed) {
    if (!header.place_of(name))
      throw InputError(fmt::format("it has no column {} for '{}'", quoted_cell(own), name));
  }
  for (const std::size_t column : header.parts) {
    const std::string& name = header.meaning(column);
    if (name == "outcome" || std::ranges::count(names.settings, name) == 0) continue;
    throw InputError(fmt::format(
        "its column '{}' could be data, or set that entry of [values]; rename the entry", name));
  }
  for (std::size_t column = 0; column < columns.names.size(); ++column) {
    const std::string& meaning = header.meaning(column);
    const std::size_t first = header.place_of(meaning).value_or(column);
    if (first != column && std::ranges::count(read, first) > 0)
      throw InputError(fmt::format("two of its columns stand for '{}'", meaning));
    if (header.form == TableForm::kCounts && meaning.starts_with('n') && is_part_of_data(meaning) &&
        std::ranges::count(read, first) == 0) {
      throw InputError(
          fmt::format("it has a column '{}', but no 'n{}'", meaning, header.parts.size()));
    }
  }
}

/// The cells of some columns, row by row.
struct ReadCells {
  std::vector<int> lines;
  Cells cells;
  Comma comma = Comma::kSeparates;
  /// Whether 1,234 can only be a little more than 1.
  bool is_comma_sure = false;
};

ReadCells cells_in(NamedColumns columns, const std::vector<std::size_t>& read) {
  ReadCells found;
  found.is_comma_sure = columns.separator == ';' || columns.rows.frees_commas();
  const std::size_t last = std::ranges::max(read);
  Cells cells;
  while (const std::optional<TextLine> line = columns.rows.next()) {
    columns.split(*line, last, cells);
    found.lines.push_back(int(line->number));
    for (const std::size_t column : read) {
      found.cells.push_back(cells[column]);
      if (comma_within(cells[column]) == Comma::kSeparates) continue;
      found.comma = Comma::kDecimal;
      found.is_comma_sure |= !may_group_thousands(cells[column]);
    }
  }
  return found;
}

double number_of(const ReadCells& all, const TextLine& line, std::string_view cell,
                 const std::string& name, bool is_count) {
  constexpr double kMostCount = 0x1p53;
  if (cell.empty()) line.refuse(fmt::format("'{}' is missing", name));
  if (may_group_thousands(cell) && (is_count || !all.is_comma_sure))
    refuse_doubtful_comma(line, cell);
  const Complex number = number_in(line, cell, all.comma);
  const double value = number.real();
  const auto require = [&](bool holds, std::string_view cause) {
    if (!holds) line.refuse(fmt::format("'{}' is {}, but {}", name, quoted_cell(cell), cause));
  };
  require(number.imag() == 0, "must be real");
  if (!is_count) return value;
  require(value >= 0, "cannot be negative");
  require(value == std::floor(value), "must be a whole number");
  require(value < (name == "outcome" ? double(kAnyOutcomeCount) : kMostCount), "that is too large");
  return value;
}

void require_valid_rows(const OutcomeRecord& record) {
  for (Index row = 0; row < record.rows(); ++row) {
    const TextLine line{std::size_t(record.lines[row]), {}};
    if (record.form == TableForm::kMean && !(record.numbers(1, row) > 0))
      line.refuse(fmt::format("'error' is {}, but must be positive", record.numbers(1, row)));
    if (record.form == TableForm::kSum && record.shots(row) == 0 && record.numbers(1, row) > 0)
      line.refuse("it has counts, but no shots");
  }
}

void note_columns(const NamedColumns& columns, const Header& header,
                  std::span<const std::size_t> read, OutcomeRecord& record) {
  if (!columns.doubt.empty()) record.warnings.push_back(record.file + ": " + columns.doubt);
  for (const std::size_t column : header.guessed) {
    record.warnings.push_back(
        fmt::format("{}: the column {} is taken for the value '{}'; 'columns' confirms that",
                    record.file, quoted_cell(columns.names[column]), header.meaning(column)));
  }
  for (const std::size_t column : header.settings) {
    record.settings.push_back(header.meaning(column));
    std::string_view unit = name_and_unit(columns.names[column]).second;
    if (unit.empty() && !columns.units.empty()) {
      const auto [bare, bracketed] = name_and_unit(columns.units[column]);
      unit = bare.empty() ? bracketed : columns.units[column];
    }
    record.units.emplace_back(unit);
  }
  for (std::size_t column = 0; column < columns.names.size(); ++column) {
    if (std::ranges::count(read, column) == 0 && !names_row_numbers(columns.names[column]))
      record.ignored.emplace_back(columns.names[column]);
  }
}

void parse_data(std::string_view text, const ColumnNames& names, OutcomeRecord& record) {
  const auto key_of = [&](const Cells& headings) {
    const Header header(headings, names);
    return header.parts.empty() ? std::nullopt : std::optional(header.parts[0]);
  };
  const std::optional<NamedColumns> columns = find_columns(TextLines(text), {key_of, true});
  if (!columns) {
    throw InputError(
        "no header above its rows names 'outcome'; or 'n0', 'n1' and so on; or 'shots' and "
        "'counts'; or 'mean' and 'error'. Say what they are called there, as in columns = { n0 = "
        "\"dark\", n1 = \"bright\" }");
  }
  const Header header(columns->names, names);
  std::vector<std::size_t> read = header.parts;
  read.insert(read.end(), header.settings.begin(), header.settings.end());
  require_clear_names(*columns, header, names, read);
  note_columns(*columns, header, read, record);

  ReadCells found = cells_in(*columns, read);
  const Index parts = std::ssize(header.parts);
  RealMatrix table(read.size(), found.lines.size());
  for (Index k = 0; k < table.size(); ++k) {
    const Index place = k % table.rows();
    table(k) =
        number_of(found, {std::size_t(found.lines[k / table.rows()]), {}}, found.cells[k],
                  header.meaning(read[place]), place < parts && header.form != TableForm::kMean);
  }
  record.form = header.form;
  record.lines = std::move(found.lines);
  const Index outcomes = record.form == TableForm::kOutcome ? 1 : 0;
  for (Index row = 0; row < outcomes * table.cols(); ++row)
    record.outcomes.push_back(int(table(0, row)));
  record.numbers = table.middleRows(outcomes, parts - outcomes);
  record.values = table.bottomRows(table.rows() - parts);
  require_valid_rows(record);
}

}  // namespace

bool is_part_of_data(std::string_view name) {
  constexpr std::string_view kParts[] = {"outcome", "count", "shots", "counts", "mean", "error"};
  return std::ranges::count(kParts, name) > 0 ||
         (name.size() > 1 && name[0] == 'n' &&
          name.find_first_not_of("0123456789", 1) == std::string_view::npos);
}

std::pair<std::string_view, std::string_view> name_and_unit(std::string_view heading) {
  const std::size_t open = heading.find_first_of("([");
  if (open == std::string_view::npos || !heading.ends_with(heading[open] == '(' ? ')' : ']'))
    return {heading, {}};
  return {trim_blanks(heading.substr(0, open)),
          trim_blanks(heading.substr(open + 1, heading.size() - open - 2))};
}

OutcomeRecord read_data_table(const std::filesystem::path& path, const ColumnNames& names) {
  OutcomeRecord record{{path.string()}};
  try {
    parse_data(decode_text(read_file_bytes(path)), names, record);
  } catch (const LineError& error) {
    throw InputError(fmt::format("{}:{}: {}", record.file, error.line(), error.cause()));
  } catch (const InputError& error) {
    throw InputError(fmt::format("{}: cannot read the data: {}", record.file, error.what()));
  }
  return record;
}

}  // namespace qestim::detail
