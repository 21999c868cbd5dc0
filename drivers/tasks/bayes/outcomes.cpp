#include "drivers/tasks/bayes/outcomes.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "core/numerics/error.hpp"
#include "drivers/formats/array_file.hpp"
#include "drivers/formats/text_lines.hpp"

namespace qestim::detail {
namespace {

void read_outcome_array(const Matrix& array, OutcomeRecord& record) {
  for (const Complex value : array.reshaped()) {
    if (value.imag() != 0) throw InputError("the outcome is not real");
    record.outcomes.push_back(whole_outcome(value.real(), kAnyOutcomeCount));
  }
}

void note_doubts(const OutcomeText& found, OutcomeRecord& record) {
  if (!found.doubt.empty())
    record.warnings.push_back(fmt::format("{}: {}", record.file, found.doubt));
  record.ignored = found.ignored;
}

}  // namespace

std::string SettingRows::place(std::size_t row) const {
  return lines.empty() ? fmt::format("{}, entry {}", file, row)
                       : fmt::format("{}:{}", file, lines[row]);
}

double OutcomeRecord::shots(Index row) const {
  if (form == Form::kMean || numbers.size() == 0) return 1;
  return form == Form::kCounts ? numbers.col(row).sum() : numbers(0, row);
}

std::string OutcomeRecord::describe(Index row) const {
  if (form == Form::kOutcome) return fmt::format("the outcome {}", outcomes[row]);
  if (form == Form::kCounts) return "an outcome that this row counts";
  if (form == Form::kMean) return fmt::format("the mean {}", numbers(0, row));
  return fmt::format("a sum of {} in {} shots", numbers(1, row), numbers(0, row));
}

void OutcomeRecord::require_below(Index count) const {
  if (form == Form::kCounts && count != kAnyOutcomeCount && numbers.rows() != count) {
    throw InputError(fmt::format(
        "{}: it has the counts n0 to n{}, but the measurement's outcomes count from 0 to {}", file,
        numbers.rows() - 1, count - 1));
  }
  for (Index row = 0; form == Form::kSum && row < rows(); ++row) {
    if (numbers(1, row) <= shots(row) * double(count - 1)) continue;
    throw InputError(fmt::format(
        "{}: {} is too large, as the measurement's outcomes count from 0 to {}; if they are "
        "photons, give measurement.photons",
        place(row), describe(row), count - 1));
  }
  for (std::size_t round = 0; round < outcomes.size(); ++round) {
    if (outcomes[round] < count) continue;
    throw InputError(fmt::format(
        "{}: the outcome {} is out of range: the measurement's outcomes count from 0 to {}",
        place(round), outcomes[round], count - 1));
  }
}

OutcomeRecord outcomes_in(const Matrix& array, std::string name) {
  OutcomeRecord record{{std::move(name)}};
  if (array.rows() > 1 && array.cols() > 1) {
    throw InputError(record.file + " is a matrix, not a vector");
  }
  try {
    read_outcome_array(array, record);
  } catch (const InputError& error) {
    throw InputError(fmt::format("{}: {}", record.place(record.outcomes.size()), error.what()));
  }
  return record;
}

OutcomeRecord read_outcomes(const std::filesystem::path& path) {
  OutcomeRecord record{{path.string()}};
  bool is_within = false;
  try {
    std::string bytes = read_file_bytes(path);
    if (bytes.starts_with("\x93NUMPY")) {
      const Matrix array = parse_npy(bytes);
      if (array.rows() > 1 && array.cols() > 1) throw InputError("it holds a matrix, not a vector");
      is_within = true;
      read_outcome_array(array, record);
    } else {
      OutcomeText found = parse_outcome_text(decode_text(std::move(bytes)));
      record.outcomes = std::move(found.outcomes);
      record.lines = std::move(found.lines);
      note_doubts(found, record);
    }
  } catch (const LineError& error) {
    throw InputError(fmt::format("{}:{}: {}", record.file, error.line(), error.cause()));
  } catch (const InputError& error) {
    if (is_within)
      throw InputError(fmt::format("{}: {}", record.place(record.outcomes.size()), error.what()));
    throw InputError(fmt::format("{}: cannot read the outcomes: {}", record.file, error.what()));
  }
  return record;
}

}  // namespace qestim::detail
