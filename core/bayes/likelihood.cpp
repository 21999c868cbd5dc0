#include "core/bayes/likelihood.hpp"

#include <cmath>
#include <unordered_map>

#include "core/bayes/grid_check.hpp"
#include "core/bayes/grid_walk.hpp"
#include "core/numerics/progress.hpp"

namespace qestim::detail {
namespace {

/// The outcomes that occurred, in the order in which each first did.
struct Tally {
  std::vector<Index> outcomes;
  std::vector<double> counts;
  std::vector<Index> first_rounds;
};

Tally tally_of(std::span<const int> outcomes) {
  Tally tally;
  std::unordered_map<int, std::size_t> places;
  for (Index round = 0; round < std::ssize(outcomes); ++round) {
    const auto [place, is_new] = places.try_emplace(outcomes[round], tally.counts.size());
    if (is_new) {
      tally.outcomes.push_back(outcomes[round]);
      tally.counts.push_back(0);
      tally.first_rounds.push_back(round);
    }
    ++tally.counts[place->second];
  }
  return tally;
}

}  // namespace

void keep_likelihoods(const Archive& archive, const std::vector<Stretch>& items, Stretch share,
                      Eigen::Ref<RealVector> own) {
  for (Index k = 0; k < std::ssize(items); ++k) {
    const Stretch held = overlap(items[k], share);
    if (held.count == 0) continue;
    auto values = own.segment(held.first - share.first, held.count);
    RealVector stored = archive.is_reading() ? RealVector(items[k].count) : RealVector(values);
    archive.within("stretch", k)
        .keep("log_likelihood", {stored.data(), std::size_t(stored.size())});
    values = stored.segment(held.first - items[k].first, held.count);
  }
}

std::optional<std::size_t> add_outcomes(std::span<const int> outcomes, StateFamily& family,
                                        const Detector& povm, const Grid& grid, const Team& team,
                                        Posterior& posterior,
                                        const std::function<void(const SectionSource&)>& then) {
  const Stretch share = posterior.share();
  const Index rounds = std::ssize(outcomes);
  Peak longest_life;
  Tally tally;
  team.together([&] { tally = tally_of(outcomes); });
  GridWalk walk(team, "likelihood", grid.size(), GridWalk::Deal::kByShare,
                [&](const Archive& archive, const std::vector<Stretch>& items) {
                  keep_likelihoods(archive, items, share, posterior.log_likelihood());
                  longest_life.keep(archive.within("longest_life"));
                });
  std::optional<Progress> own_pass(std::in_place, 0, then ? kOwnPassShare : 1);
  walk.run(16 * family.batch(), [&](Stretch batch) {
    const RealMatrix probabilities =
        outcome_probabilities(family, grid.points(batch.first, batch.count), povm, tally.outcomes);
    const Index first = batch.first - share.first;
    for (Index k = 0; k < batch.count; ++k) {
      Index life = rounds;
      for (Index y = 0; y < probabilities.rows(); ++y) {
        posterior.log_likelihood()[first + k] += tally.counts[y] * std::log(probabilities(y, k));
        if (probabilities(y, k) == 0) life = std::min(life, tally.first_rounds[y]);
      }
      if (std::isfinite(posterior.log_prior()[first + k])) longest_life.offer(double(life), 0);
    }
  });
  own_pass.reset();
  const auto life = Index(longest_life.over(team).value);
  if (life < rounds) return life;
  if (then) then([&](const SectionSink& sink) { walk.add_part(sink); });
  return std::nullopt;
}

}  // namespace qestim::detail
