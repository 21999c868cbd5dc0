#include "parallel/search/sharded_population.hpp"

#include <algorithm>

#include "core/optimizers/points.hpp"

namespace qestim::detail {
namespace {

bool is_informative(double loss) { return std::isfinite(loss) && loss != 0; }

}  // namespace

ShardedPopulation::ShardedPopulation(Coordinator& coordinator, double default_spread)
    : coordinator_(coordinator), spread_(coordinator.options().spread.value_or(default_spread)) {
  const Shard shard = coordinator.shard(coordinator.members());
  coordinator.world().together([&] {
    members_ = Generation(shard, coordinator.variables());
    if (coordinator.is_resumed()) return;
    const std::vector<Point>& guesses = coordinator.problem().space().guesses;
    for (int member = shard.first(); member < shard.end(); ++member) {
      if (member < std::ssize(guesses)) {
        members_.point(member) = guesses[member];
      } else {
        draw(member, 0, spread_);
      }
    }
  });
  if (!coordinator.is_resumed()) coordinator.score(shard, members_.points, members_.losses);
}

void ShardedPopulation::keep_with(const MethodState& own) {
  coordinator_.keep({[this, own](const Archive& archive) {
                       archive.keep("losses", members_.losses);
                       archive.keep("best_before_redraw", best_before_redraw_);
                       own.shared(archive);
                     },
                     [this, own](const Archive& archive, int member) {
                       archive.keep("point", members_.point(member));
                       if (own.member) own.member(archive, member);
                     }});
}

void ShardedPopulation::draw(int member, std::int64_t episode, double spread) {
  Random random = search_stream(coordinator_.options().seed, episode, member, Stream::Draw);
  coordinator_.problem().draw(random, spread, members_.point(member));
  coordinator_.problem().normalise(members_.point(member));
}

bool ShardedPopulation::collapsed() const {
  const auto [best, worst] = std::ranges::minmax(members_.losses);
  return relative_gain(worst, best) < 1e-9;
}

std::string_view ShardedPopulation::ending() const {
  if (coordinator_.options().episodes || !collapsed()) return {};
  const double best = coordinator_.best_loss();
  return is_informative(best) && relative_gain(best_before_redraw_, best) < 1e-8 ? "converged" : "";
}

void ShardedPopulation::redraw(std::span<const double> centre) {
  const Shard& shard = members_.shard;
  const Problem& problem = coordinator_.problem();
  best_before_redraw_ = coordinator_.best_loss();
  const double spread = is_informative(coordinator_.best_loss()) ? spread_ : 1;
  coordinator_.attempt([&] {
    for (int member = shard.first(); member < shard.end(); ++member) {
      draw(member, coordinator_.episode(), spread);
      if (centre.empty()) continue;
      Point& point = members_.point(member);
      const auto offset = values_of(point) - values_of(problem.space().guesses.front());
      store_within(problem.space(), values_of(centre) + (member == 0 ? 0.0 : 1.0) * offset, point);
      problem.normalise(point);
    }
  });
  coordinator_.score(shard, members_.points, members_.losses);
}

}  // namespace qestim::detail
