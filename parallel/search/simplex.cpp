// Nelder-Mead with its vertices, its trial points and its shrinks shared over the ranks.
#include <algorithm>

#include "core/optimizers/nelder_mead.hpp"
#include "core/optimizers/points.hpp"
#include "parallel/search/sharded_population.hpp"

namespace qestim::detail {
namespace {

constexpr double simplex_spread = 0.3;

class SimplexSearch {
 public:
  SimplexSearch(Coordinator& coordinator);
  SearchResult run();

 private:
  void fetch_vertex(int vertex);
  void add_up_vertices();
  void step();
  void shrink();
  void rebuild();

  Coordinator& coordinator_;
  const World& world_;
  ShardedPopulation population_;
  Generation& simplex_;
  const Shard& shard_;
  NelderMead method_;
  /// Every rank keeps the sum of the vertices, and makes all the trials from it.
  Point sum_;
  int steps_since_sum_ = 0;
  Point fetched_;
  std::array<Point, NelderMead::TrialCount> trials_;
};

SimplexSearch::SimplexSearch(Coordinator& coordinator)
    : coordinator_(coordinator),
      world_(coordinator.world()),
      population_(coordinator, simplex_spread),
      simplex_(population_.members()),
      shard_(simplex_.shard),
      method_(coordinator.problem(), coordinator.options()) {
  world_.together([&] {
    sum_ = fetched_ = Point(coordinator.variables());
    trials_.fill(sum_);
  });
  if (!coordinator.is_resumed()) add_up_vertices();
  const Keeper keep_sum = [this](const Archive& archive) {
    archive.keep("vertex_sum", sum_);
    archive.keep("steps_since_sum", steps_since_sum_);
  };
  population_.keep_with({keep_sum, {}});
}

void SimplexSearch::fetch_vertex(int vertex) {
  if (shard_.owns(vertex)) fetched_ = simplex_.point(vertex);
  world_.broadcast(fetched_, shard_.owner_of(vertex));
}

/// The sum passes from owner to owner, so that its rounding is the same at any number of ranks.
void SimplexSearch::add_up_vertices() {
  const auto parcel_for = [&](int vertex) {
    return std::array{World::Parcel{shard_.owner_of(vertex), sum_}};
  };
  slots_of(sum_).setZero();
  if (shard_.count() > 0) {
    if (shard_.first() > 0) world_.exchange({}, parcel_for(shard_.first() - 1));
    for (const Point& vertex : simplex_.points) slots_of(sum_) += values_of(vertex);
    if (shard_.end() < shard_.members) world_.exchange(parcel_for(shard_.end()), {});
  }
  world_.broadcast(sum_, shard_.owner_of(shard_.members - 1));
  steps_since_sum_ = 0;
}

void SimplexSearch::step() {
  const int worst = NelderMead::worst(simplex_.losses);
  fetch_vertex(worst);
  coordinator_.attempt([&] { method_.ask(sum_, shard_.members, fetched_, trials_); });
  const Shard share = coordinator_.shard(NelderMead::TrialCount);
  std::array<double, NelderMead::TrialCount> losses{};
  coordinator_.score(share, std::span(trials_).subspan(share.first(), share.count()), losses);

  const std::optional<NelderMead::Trial> chosen = NelderMead::choose(simplex_.losses, losses);
  if (!chosen) return shrink();
  const Point& vertex = trials_.at(*chosen);
  simplex_.losses[worst] = losses.at(*chosen);
  if (shard_.owns(worst)) simplex_.point(worst) = vertex;
  slots_of(sum_) += values_of(vertex) - values_of(fetched_);
  if (++steps_since_sum_ >= shard_.members) add_up_vertices();
}

void SimplexSearch::shrink() {
  const int best = NelderMead::best(simplex_.losses);
  fetch_vertex(best);
  coordinator_.attempt([&] {
    for (int vertex = shard_.first(); vertex < shard_.end(); ++vertex) {
      if (vertex != best) method_.shrink(fetched_, simplex_.point(vertex));
    }
  });
  coordinator_.score(shard_, simplex_.points, simplex_.losses);
  add_up_vertices();
}

void SimplexSearch::rebuild() {
  fetch_vertex(NelderMead::best(simplex_.losses));
  population_.redraw(fetched_);
  add_up_vertices();
}

SearchResult SimplexSearch::run() {
  for (bool more = coordinator_.goes_on(population_.ending()); more;) {
    population_.collapsed() ? rebuild() : step();
    more = coordinator_.close_episode(population_.ending());
  }
  return coordinator_.finish();
}

}  // namespace

SearchResult search_by_simplex(Coordinator& coordinator) {
  return SimplexSearch(coordinator).run();
}

}  // namespace qestim::detail
