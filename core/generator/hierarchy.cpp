#include "core/generator/hierarchy.hpp"

#include <cmath>
#include <map>

namespace qestim::detail {
namespace {

using TierLabel = std::vector<Index>;

/// Goes on to the next tier, with the last field counting fastest. Returns false after the last.
bool next_tier(const std::vector<Index>& depths, TierLabel& label) {
  for (std::size_t field = label.size(); field-- > 0; label[field] = 0) {
    ++label[field];
    double share = 0;
    for (std::size_t s = 0; s <= field; ++s) share += double(label[s]) / double(depths[s]);
    if (share <= 1 + 1e-12) return true;
  }
  return false;
}

}  // namespace

double Hierarchy::tiers_of(const std::vector<Index>& depths, double most) {
  TierLabel label(depths.size());
  double count = 1;
  while (count <= most && next_tier(depths, label)) ++count;
  return count;
}

Hierarchy::Hierarchy(const std::vector<Index>& depths) {
  std::map<TierLabel, Index> places;
  TierLabel label(depths.size());
  for (bool is_left = true; is_left; is_left = next_tier(depths, label)) places[label] = tiers++;
  for (std::size_t field = 0; field < depths.size(); ++field) {
    auto position = std::make_shared<RealSparseMatrix>(tiers, tiers);
    auto number = std::make_shared<RealSparseMatrix>(tiers, tiers);
    for (const auto& [own, place] : places) {
      position->startVec(place);
      number->startVec(place);
      if (own[field] > 0) number->insertBack(place, place) = double(own[field]);
      for (const Index step : {-1, 1}) {
        label = own;
        label[field] += step;
        const auto other = places.find(label);
        if (other == places.end()) continue;
        position->insertBack(place, other->second) =
            std::sqrt(double(std::max(own[field], label[field])));
      }
    }
    position->finalize();
    number->finalize();
    positions.push_back(std::move(position));
    numbers.push_back(std::move(number));
  }
}

}  // namespace qestim::detail
