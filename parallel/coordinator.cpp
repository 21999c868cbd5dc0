#include "parallel/coordinator.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "core/optimizers/vector_loops.hpp"

namespace qestim::detail {
namespace {

std::string out_of_episodes(const SearchOptions& options) {
  const Method method = options.method;
  const bool breeds = method == Method::Pso || method == Method::De || method == Method::Nm;
  if (is_descent(method) || method == Method::Ddpg || (breeds && options.episodes)) {
    const std::int64_t episodes = planned_episodes(options);
    return fmt::format("ran {} episode{}", episodes, episodes == 1 ? "" : "s");
  }
  return "reached the limit on episodes before converging";
}

}  // namespace

Coordinator::Coordinator(const World& world, Problem& problem, const SearchOptions& options,
                         const SearchObserver& observer)
    : world_(world),
      problem_(problem),
      options_(options),
      observer_(observer),
      planned_episodes_(planned_episodes(options)) {
  world.together([&] {
    result_.best.resize(variables());
    result_.losses.reserve(std::min<std::int64_t>(planned_episodes_, 100'000));
    starts_.resize(world.size() + 1);
    if (options.save_all) arrived_.resize(variables());
  });
}

void Coordinator::throw_any_failure() const {
  world_.together([&] {
    if (failure_) std::rethrow_exception(failure_);
  });
}

void Coordinator::evaluate(std::span<const std::span<const double>> points,
                           std::span<double> losses, std::span<const std::span<double>> gradients) {
  if (points.empty()) return;
  problem_.evaluate(points, losses, gradients);
  for (double& loss : losses) {
    if (std::isnan(loss)) loss = HUGE_VAL;
  }
}

void Coordinator::share(const Shard& shard, std::span<double> values) {
  // Each rank's run of values is followed by a flag: whether it has failed.
  const int width = static_cast<int>(values.size()) / shard.members;
  for (int rank = 0; rank <= shard.owners; ++rank) {
    starts_[rank] = shard.first_of(rank) * width + rank;
  }
  packed_.resize(starts_.back());
  std::ranges::copy(values.subspan(shard.first() * width, shard.count() * width),
                    packed_.begin() + starts_[shard.self]);
  packed_[starts_[shard.self + 1] - 1] = failure_ ? 1 : 0;
  world_.share(packed_, starts_);
  for (int rank = 0; rank < shard.owners; ++rank) {
    const auto flag = packed_.begin() + starts_[rank + 1] - 1;
    if (*flag != 0) throw_any_failure();
    std::copy(packed_.begin() + starts_[rank], flag, values.begin() + starts_[rank] - rank);
  }
}

void Coordinator::score(const Shard& shard, std::span<const Point> points,
                        std::span<double> losses) {
  attempt([&] {
    batch_.assign(points.begin(), points.end());
    evaluate(batch_, losses.subspan(shard.first(), shard.count()), {});
  });
  share(shard, losses);
  for (int member = 0; member < shard.members; ++member) {
    HeldPoint evaluated{losses[member], shard.owner_of(member), {}};
    if (shard.owns(member)) evaluated.point = points[member - shard.first()];
    record(evaluated);
  }
}

void Coordinator::record(const HeldPoint& evaluated) {
  const bool first = result_.evaluations++ == 0;
  if (first) result_.initial_loss = evaluated.loss;
  if (!first && evaluated.loss >= result_.loss) return;
  result_.loss = evaluated.loss;
  best_owner_ = evaluated.owner;
  if (best_owner_ == world_.rank()) loops::copy(evaluated.point, result_.best);
}

bool Coordinator::close_episode(std::string_view ending, double settled,
                                const std::optional<HeldPoint>& shown) {
  ++result_.episodes;
  if (options_.target_loss && result_.loss <= *options_.target_loss) {
    result_.stop = "reached the target";
  } else if (!ending.empty()) {
    result_.stop = ending;
  } else if (result_.episodes >= planned_episodes_) {
    result_.stop = out_of_episodes(options_);
  }
  const double spent =
      static_cast<double>(result_.episodes) / static_cast<double>(planned_episodes_);
  fraction_done_ = result_.stop.empty() ? std::max({fraction_done_, spent, settled}) : 1;
  report(shown.value_or(HeldPoint{result_.loss, best_owner_, result_.best}));
  return result_.stop.empty();
}

void Coordinator::report(const HeldPoint& shown) {
  if (options_.save_all) {
    if (shown.owner == world_.rank()) loops::copy(shown.point, arrived_);
    const std::array parcel{World::Parcel{world_.is_master() ? shown.owner : 0, arrived_}};
    if (shown.owner != 0 && shown.owner == world_.rank()) world_.exchange(parcel, {});
    if (shown.owner != 0 && world_.is_master()) world_.exchange({}, parcel);
  }
  attempt([&] {
    result_.losses.push_back(shown.loss);
    if (world_.is_master() && observer_) {
      observer_({result_.episodes, fraction_done_, result_.loss, shown.loss, arrived_});
    }
  });
}

ScoredPoint Coordinator::fetch(const HeldPoint& held) {
  ScoredPoint copy{{}, held.loss};
  attempt([&] {
    copy.point.resize(variables());
    if (held.owner == world_.rank()) loops::copy(held.point, copy.point);
  });
  throw_any_failure();
  world_.broadcast(copy.point, held.owner);
  return copy;
}

SearchResult Coordinator::finish() {
  result_.finalists.push_back(fetch({result_.loss, best_owner_, result_.best}));
  result_.best = result_.finalists.front().point;
  return std::move(result_);
}

}  // namespace qestim::detail
