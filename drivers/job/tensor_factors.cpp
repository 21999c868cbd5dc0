#include "drivers/job/tensor_factors.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <functional>
#include <numeric>

#include "drivers/entries/document.hpp"

namespace qestim::detail {
namespace {

/// The size of the first factor, of the first two, and so on.
std::vector<Index> leading_sizes(std::vector<Index> levels) {
  std::partial_sum(levels.begin(), levels.end(), levels.begin(), std::multiplies());
  return levels;
}

}  // namespace

void require_factors_of(const Space& space, const JobDocument& document) {
  if (space.empty()) return;
  std::vector<Index> levels(space.size());
  std::ranges::transform(space, levels.begin(), &Site::levels);
  const std::vector<Index> ours = leading_sizes(levels);
  for (const auto& [name, factors] : document.factors) {
    const std::vector<Index> theirs = leading_sizes(factors);
    if (theirs.empty() || theirs.back() != ours.back()) continue;
    if (std::ranges::includes(ours, theirs) || std::ranges::includes(theirs, ours)) continue;
    document.root.place.refuse(fmt::format("{} has the dims [{}], but the sites have [{}] levels",
                                           name, fmt::join(factors, ", "),
                                           fmt::join(levels, ", ")));
  }
}

}  // namespace qestim::detail
