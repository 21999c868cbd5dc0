#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>

namespace qestim::detail {

struct Method;

/// The row of the table of methods. Throws InputError if there is none of this name.
[[nodiscard]] const Method& method_named(std::string_view name);

/// As SearchOptions::rounds: until it is stopped.
inline constexpr std::int64_t kEndlessRounds = INT64_MAX;

/// What is left empty takes the method's default.
struct SearchOptions {
  const Method* method = &method_named("auto");
  std::uint64_t seed = 1234;
  /// See Method::Ending. An episode of a walk is one evaluation of each start that is still
  /// running.
  std::optional<std::int64_t> episodes;
  /// Members, or the starts of `auto`. It grows to hold every guess.
  std::optional<int> population;
  /// Of the members that are drawn at random: see Problem::draw.
  std::optional<double> spread;
  /// Whether the first guess is the optimum of a like problem. The search then stays on its hill.
  bool is_warm = false;
  /// How many times a search for a design runs a method that explores.
  std::int64_t rounds = 1;
  /// A method that converges ends when the loss gains less than this fraction in ten steps.
  double tolerance = 1e-9;
  /// Any method ends as soon as its best loss is this or less.
  std::optional<double> target_loss;
  /// How many distinct end points `auto` returns at most.
  int finalists = 1;
  /// Lets a search with many members score them in single precision, while they differ enough.
  bool single_precision = true;
  /// Hands each episode's point to the observer.
  bool save_all = false;

  /// The method's own, by key. A flag is 0 or 1, and a choice its index.
  std::map<std::string, double, std::less<>> constants;

  [[nodiscard]] std::optional<double> constant(std::string_view key) const {
    const auto found = constants.find(key);
    return found == constants.end() ? std::nullopt : std::optional(found->second);
  }
};

}  // namespace qestim::detail
