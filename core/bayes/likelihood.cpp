#include "core/bayes/likelihood.hpp"

#include <cmath>

#include "core/bayes/grid_check.hpp"
#include "core/bayes/grid_walk.hpp"
#include "core/numerics/progress.hpp"

namespace qestim::detail {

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

std::optional<std::size_t> add_outcomes(const Observations& seen, const Grid& grid,
                                        const Team& team, Posterior& posterior,
                                        const std::function<void(const SectionSource&)>& then) {
  const Stretch share = posterior.share();
  const auto rows = double(seen.rows);
  Peak longest_life;
  std::optional<LogLikelihood> likelihood;
  team.together([&] { likelihood.emplace(grid, seen); });
  GridWalk walk(team, "likelihood", grid.size(), GridWalk::Deal::kByShare,
                [&](const Archive& archive, const std::vector<Stretch>& items) {
                  keep_likelihoods(archive, items, share, posterior.log_likelihood());
                  longest_life.keep(archive.within("longest_life"));
                });
  std::optional<Progress> own_pass(std::in_place, 0, then ? kOwnPassShare : 1);
  walk.run(likelihood->batch(), [&](Stretch batch) {
    const Index first = batch.first - share.first;
    posterior.log_likelihood().segment(first, batch.count) =
        likelihood->at(grid.points(batch.first, batch.count));
    for (Index k = 0; k < batch.count; ++k) {
      if (std::isfinite(posterior.log_prior()[first + k]))
        longest_life.offer(std::min(likelihood->lives()[k], rows), 0);
    }
  });
  own_pass.reset();
  if (const double life = longest_life.over(team).value; life < rows) return std::size_t(life);
  if (then) then([&](const SectionSink& sink) { walk.add_part(sink); });
  return std::nullopt;
}

}  // namespace qestim::detail
