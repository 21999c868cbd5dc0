#pragma once

#include <Eigen/Core>

#include "core/optimizers/problem.hpp"

namespace qestim::detail {

[[nodiscard]] inline Eigen::Map<const Eigen::ArrayXd> values_of(std::span<const double> point) {
  return {point.data(), static_cast<Eigen::Index>(point.size())};
}

[[nodiscard]] inline Eigen::Map<Eigen::ArrayXd> slots_of(std::span<double> point) {
  return {point.data(), static_cast<Eigen::Index>(point.size())};
}

/// Stores `values`, each moved onto the bound that it oversteps, in one pass.
template <typename Values>
[[gnu::flatten]] void store_within(const SearchSpace& space, const Values& values,
                                   std::span<double> point) {
  slots_of(point) = values.max(values_of(space.lower)).min(values_of(space.upper));
}

/// What a random stream of a search is for.
enum class Stream : std::uint32_t { Draw = 1, Nudge, Plan, Breed, Weights, Explore, Replay };

[[nodiscard]] inline Random search_stream(std::uint64_t seed, std::int64_t episode, int member,
                                          Stream purpose) {
  return Random(seed, static_cast<std::uint32_t>(episode), static_cast<std::uint32_t>(member),
                static_cast<std::uint32_t>(purpose));
}

/// The fraction by which a loss fell. It needs no library function, so that ranks on different
/// kinds of processor that decide by it decide alike.
[[nodiscard]] inline double relative_gain(double before, double after) {
  if (before == after) return 0;
  if (std::isinf(before) || std::isinf(after)) return before - after;
  return (before - after) / std::max(std::abs(before), std::abs(after));
}

}  // namespace qestim::detail
