#include "core/bayes/likelihood.hpp"

#include <cmath>

namespace qestim::detail {
namespace {

/// The outcomes that occurred, in the order in which each first did.
struct Tally {
  Povm elements;
  std::vector<double> counts;
  std::vector<Index> first_rounds;
};

Tally tally_of(std::span<const int> outcomes, const Povm& povm) {
  Tally tally;
  std::vector<Index> places(povm.size(), -1);
  for (Index round = 0; round < std::ssize(outcomes); ++round) {
    Index& place = places[outcomes[round]];
    if (place < 0) {
      place = std::ssize(tally.counts);
      tally.elements.push_back(povm[outcomes[round]]);
      tally.counts.push_back(0);
      tally.first_rounds.push_back(round);
    }
    ++tally.counts[place];
  }
  return tally;
}

}  // namespace

std::optional<std::size_t> add_outcomes(std::span<const int> outcomes, StateFamily& family,
                                        const Povm& povm, const Grid& grid, const Team& team,
                                        Posterior& posterior) {
  const Stretch share = posterior.share();
  const Index rounds = std::ssize(outcomes);
  Peak longest_life;
  team.together([&] {
    const Tally tally = tally_of(outcomes, povm);
    const Index batch = 16 * family.batch();
    for (Index first = 0; first < share.count; first += batch) {
      const RealMatrix points =
          grid.points(share.first + first, std::min(batch, share.count - first));
      const RealMatrix probabilities = outcome_probabilities(family, points, tally.elements);
      for (Index k = 0; k < points.cols(); ++k) {
        Index life = rounds;
        for (Index y = 0; y < probabilities.rows(); ++y) {
          posterior.log_likelihood()[first + k] += tally.counts[y] * std::log(probabilities(y, k));
          if (probabilities(y, k) == 0) life = std::min(life, tally.first_rounds[y]);
        }
        if (std::isfinite(posterior.log_prior()[first + k])) longest_life.offer(double(life), 0);
      }
    }
  });
  const auto life = Index(longest_life.over(team).value);
  return life < rounds ? std::optional<std::size_t>(life) : std::nullopt;
}

}  // namespace qestim::detail
