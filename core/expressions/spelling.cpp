#include "core/expressions/spelling.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cctype>

namespace qestim::detail {
namespace {

/// A wrong case costs 1; a missing, extra, wrong or swapped letter costs 2.
std::size_t typing_distance(std::string_view a, std::string_view b) {
  const auto lower = [](char c) { return std::tolower(static_cast<unsigned char>(c)); };
  std::vector cost(a.size() + 1, std::vector<std::size_t>(b.size() + 1));
  for (std::size_t i = 0; i <= a.size(); ++i) cost[i][0] = 2 * i;
  for (std::size_t j = 0; j <= b.size(); ++j) cost[0][j] = 2 * j;
  for (std::size_t i = 1; i <= a.size(); ++i) {
    for (std::size_t j = 1; j <= b.size(); ++j) {
      std::size_t change = a[i - 1] == b[j - 1] ? 0 : 1;
      if (lower(a[i - 1]) != lower(b[j - 1])) change = 2;
      cost[i][j] = std::min({cost[i - 1][j] + 2, cost[i][j - 1] + 2, cost[i - 1][j - 1] + change});
      if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1]) {
        cost[i][j] = std::min(cost[i][j], cost[i - 2][j - 2] + 2);
      }
    }
  }
  return cost.back().back();
}

/// Signs that keyboards give for Greek letters, and that look the same.
struct LookAlike {
  std::string_view sign;
  std::string_view letter;
  std::string_view difference;
};
constexpr LookAlike kLookAlikes[] = {
    {"\u00B5", "\u03BC", "The micro sign is not the Greek mu"},
    {"\u2126", "\u03A9", "The ohm sign is not the Greek omega"},
    {"\u2206", "\u0394", "The increment sign is not the Greek delta"}};

std::string with_greek_letter(std::string_view word, const LookAlike& pair) {
  std::string text(word);
  for (std::size_t at = 0; (at = text.find(pair.sign, at)) != std::string::npos;) {
    text.replace(at, pair.sign.size(), pair.letter);
  }
  return text;
}

}  // namespace

std::string spelling_hint(std::string_view word, const std::vector<std::string_view>& candidates) {
  constexpr std::size_t kLongestWord = 64;
  if (word.size() > kLongestWord) return {};
  std::string hint;
  std::size_t least = std::min<std::size_t>(word.size(), 5) + 1;
  for (const std::string_view candidate : candidates) {
    if (candidate.size() > kLongestWord) continue;
    for (const LookAlike& pair : kLookAlikes) {
      if (candidate != word &&
          with_greek_letter(candidate, pair) == with_greek_letter(word, pair)) {
        return fmt::format("; did you mean '{}'? {}", candidate, pair.difference);
      }
    }
    if (const std::size_t distance = typing_distance(word, candidate); distance < least) {
      least = distance;
      hint = fmt::format("; did you mean '{}'?", candidate);
    }
  }
  return hint;
}

}  // namespace qestim::detail
