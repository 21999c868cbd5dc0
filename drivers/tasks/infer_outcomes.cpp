#include "drivers/tasks/infer_outcomes.hpp"

#include <fmt/core.h>

#include <charconv>
#include <cmath>

#include "core/numerics/error.hpp"
#include "drivers/job/array_file.hpp"

namespace qestim::detail {
namespace {

constexpr Index kMostOutcomes = std::numeric_limits<int>::max();

[[noreturn]] void refuse_outcome_range(double value, Index outcomes) {
  throw InputError(
      fmt::format("the outcome {} is out of range: outcomes count from 0{}", value,
                  outcomes == kMostOutcomes ? "" : fmt::format(" to {}", outcomes - 1)));
}

int whole_outcome(double value, Index outcomes) {
  if (value != std::floor(value)) {
    throw InputError(fmt::format("the outcome {} is not a whole number", value));
  }
  if (!(value >= 0 && value < double(outcomes))) refuse_outcome_range(value, outcomes);
  return int(value);
}

void read_outcome_text(std::string_view text, OutcomeRecord& record) {
  const auto separates = [](char c) {
    return c == ' ' || c == '\n' || c == '\t' || c == ',' || c == '#';
  };
  int line = 1;
  for (std::size_t at = 0; at < text.size();) {
    if (text[at] == '#') {
      at = text.find('\n', at);
    } else if (separates(text[at])) {
      line += text[at++] == '\n' ? 1 : 0;
    } else {
      const std::size_t start = at;
      while (at < text.size() && !separates(text[at])) ++at;
      record.lines.push_back(line);
      record.outcomes.push_back(parse_outcome(text.substr(start, at - start), kMostOutcomes));
    }
  }
}

}  // namespace

int parse_outcome(std::string_view text, Index outcomes) {
  constexpr std::size_t kLongestQuote = 40;
  text = trim_blanks(text);
  double value = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error != std::errc() || end != text.data() + text.size() || std::isnan(value)) {
    throw InputError(fmt::format("'{}{}' is not an outcome, which is a whole number",
                                 text.substr(0, kLongestQuote),
                                 text.size() > kLongestQuote ? "..." : ""));
  }
  return whole_outcome(value, outcomes);
}

std::string OutcomeRecord::place(std::size_t round) const {
  return lines.empty() ? fmt::format("{}, entry {}", file, round)
                       : fmt::format("{}:{}", file, lines[round]);
}

void OutcomeRecord::require_below(Index count) const {
  for (std::size_t round = 0; round < outcomes.size(); ++round) {
    if (outcomes[round] < count) continue;
    throw InputError(fmt::format(
        "{}: the outcome {} is out of range: the measurement's outcomes count from 0 to {}",
        place(round), outcomes[round], count - 1));
  }
}

OutcomeRecord read_outcomes(const std::filesystem::path& path) {
  OutcomeRecord record{path.string(), {}, {}};
  bool is_within = false;
  try {
    const std::string bytes = read_file_bytes(path);
    if (bytes.starts_with("\x93NUMPY")) {
      const Matrix array = parse_npy(bytes);
      if (array.rows() > 1 && array.cols() > 1) throw InputError("it holds a matrix, not a vector");
      is_within = true;
      for (const Complex value : array.reshaped()) {
        if (value.imag() != 0) throw InputError("the outcome is not real");
        record.outcomes.push_back(whole_outcome(value.real(), kMostOutcomes));
      }
    } else {
      const std::string text = decode_text(bytes);
      is_within = true;
      read_outcome_text(text, record);
    }
  } catch (const InputError& error) {
    if (is_within)
      throw InputError(fmt::format("{}: {}", record.place(record.outcomes.size()), error.what()));
    throw InputError(fmt::format("{}: cannot read the outcomes: {}", record.file, error.what()));
  }
  return record;
}

}  // namespace qestim::detail
