#include "core/sequences/depth_ladder.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>

#include "core/generator/hierarchy.hpp"
#include "core/model/scales.hpp"
#include "core/model/sequence.hpp"

namespace qestim::detail {
namespace {

constexpr double kDefaultNoiseTolerance = 1e-9;
/// For each rank. With the generator and the series they take about 2 GB.
constexpr double kMostNumbers = 2e7;

}  // namespace

DepthLadder::DepthLadder(const Model& model, double tolerance)
    : tolerance_(tolerance > 0 ? tolerance : kDefaultNoiseTolerance),
      numbers_(std::pow(model.dimension, 2) * double(1 + model.unknowns.size())) {
  const std::span<const Bath> baths = model.baths();
  double longest = model.duration;
  if (model.sequence && model.evolves()) longest = std::ranges::max(model.sequence->waits());
  // A drive may keep the need far below that of a free decay.
  const double most = std::max(2.0, std::floor(16 / double(baths.size())));
  for (const Bath& bath : baths) {
    const double memory = 1 / bath.rate(0).value.real();
    const double phase = 2 * typical_norm(bath.coupling, model) * std::min(longest, memory);
    first_.push_back(
        static_cast<Index>(std::fmin(std::ceil(2 - std::log10(tolerance_) * phase), most)));
  }
}

std::vector<Index> DepthLadder::depths(int rung) const {
  const double growth = 0.4 / std::sqrt(double(first_.size()));
  std::vector<Index> depths = first_;
  for (Index& depth : depths) {
    for (int k = 0; k < rung; ++k) depth += static_cast<Index>(std::ceil(growth * double(depth)));
  }
  return depths;
}

double DepthLadder::tiers(int rung) const { return Hierarchy::tiers_of(depths(rung), 1e7); }

bool DepthLadder::fits(int rung, int ranks) const {
  return rung < 2 || (std::ranges::max(depths(rung)) <= kDeepest &&
                      tiers(rung) * numbers_ <= kMostNumbers * ranks);
}

void DepthLadder::give_up(int rung, double error) const {
  throw RunError(fmt::format(
      "the hierarchy of system.noise has not converged: at depth {} ({:.0f} tiers) the state still "
      "changes by {:.2g}, and the next ({:.0f} tiers, {:.2g} numbers) is beyond the limits of "
      "depth {} and {:.0e} numbers for each rank of a state; check the units, shorten the free "
      "evolution, or write noise that is static within a shot as [ensemble]",
      fmt::join(depths(rung), ", "), tiers(rung), error, tiers(rung + 1),
      tiers(rung + 1) * numbers_, kDeepest, kMostNumbers));
}

}  // namespace qestim::detail
