// Nelder-Mead with its vertices, its trial points and its shrinks shared over the ranks.
#include <algorithm>
#include <numeric>

#include "core/optimizers/nelder_mead.hpp"
#include "core/optimizers/points.hpp"
#include "parallel/search/sharded_population.hpp"

namespace qestim::detail {
namespace {

class SimplexSearch final : public PopulationMethod {
 public:
  explicit SimplexSearch(Coordinator& coordinator);
  SearchResult run() { return population_.evolve(*this); }

 private:
  /// One of the worst vertices, and the losses of those of its trials that have been scored.
  struct Move {
    int vertex = 0;
    NelderMead::Rivals rivals{};
    std::array<double, NelderMead::TrialCount> losses{};

    [[nodiscard]] double reflected() const { return losses[NelderMead::Reflected]; }
    [[nodiscard]] NelderMead::Trial follow_up() const {
      return NelderMead::follow_up(rivals, reflected());
    }
  };
  /// A trial, and the number of its move.
  using Order = std::pair<NelderMead::Trial, int>;

  void start() override { add_up_vertices(); }
  void step() override;
  [[nodiscard]] int episodes_per_sweep() const override {
    return (shard_.members + move_count_ - 1) / move_count_;
  }
  void keep(const Archive& archive) override {
    archive.keep("vertex_sum", sum_);
    archive.keep("steps_since_sum", steps_since_sum_);
  }
  void add_up_vertices();
  void choose_moves();
  void score_trials(std::span<const Order> orders);
  bool replace_vertices();
  void shrink();

  Coordinator& coordinator_;
  const World& world_;
  ShardedPopulation population_;
  Generation& simplex_;
  const Shard& shard_;
  NelderMead method_;
  int move_count_;
  /// Every rank keeps the sum of the vertices and a copy of those that move, and so can make any
  /// trial.
  Point sum_;
  int steps_since_sum_ = 0;
  std::vector<Move> moves_;
  std::vector<Point> moving_;
  std::vector<Point> trials_;
};

SimplexSearch::SimplexSearch(Coordinator& coordinator)
    : coordinator_(coordinator),
      world_(coordinator.world()),
      population_(coordinator),
      simplex_(population_.members()),
      shard_(simplex_.shard),
      method_(coordinator.problem(), coordinator.options()),
      move_count_(NelderMead::moves(coordinator.options(), shard_.members)) {
  world_.together([&] {
    const int each = NelderMead::tries_all_at_once(move_count_) ? NelderMead::TrialCount : 1;
    sum_ = Point(coordinator.variables());
    moves_.resize(move_count_);
    moving_.assign(move_count_, sum_);
    trials_.assign(Shard{each * move_count_, world_.size(), 0}.count(), sum_);
  });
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

void SimplexSearch::choose_moves() {
  const std::vector<double>& losses = simplex_.losses;
  std::vector<int> ranking(shard_.members);
  std::iota(ranking.begin(), ranking.end(), 0);
  std::ranges::stable_sort(ranking, {}, [&](int vertex) { return losses[vertex]; });
  const int staying = shard_.members - move_count_;
  for (int k = 0; k < move_count_; ++k) {
    const int vertex = ranking[staying + k];
    moves_[k] = {vertex, {losses[ranking.front()], losses[ranking[staying - 1]], losses[vertex]}};
    if (shard_.owns(vertex)) moving_[k] = simplex_.point(vertex);
    world_.broadcast(moving_[k], shard_.owner_of(vertex));
  }
  coordinator_.attempt([&] { method_.aim(sum_, shard_.members, moving_); });
}

void SimplexSearch::score_trials(std::span<const Order> orders) {
  if (orders.empty()) return;
  const Shard share = coordinator_.shard(static_cast<int>(orders.size()));
  coordinator_.attempt([&] {
    for (int k = 0; k < share.count(); ++k) {
      const auto [trial, move] = orders[share.first() + k];
      method_.ask(trial, moving_[move], trials_[k]);
    }
  });
  std::vector<double> losses(orders.size());
  coordinator_.score(share, std::span(trials_).first(share.count()), losses);
  for (std::size_t k = 0; k < orders.size(); ++k) {
    moves_[orders[k].second].losses.at(orders[k].first) = losses[k];
  }
}

/// Tells whether any was replaced.
bool SimplexSearch::replace_vertices() {
  bool has_moved = false;
  Point& point = trials_.front();
  for (int k = 0; k < move_count_; ++k) {
    const Move& move = moves_[k];
    const auto chosen =
        NelderMead::choose(move.rivals, move.reflected(), move.losses.at(move.follow_up()));
    if (!chosen) continue;
    has_moved = true;
    coordinator_.attempt([&] { method_.ask(*chosen, moving_[k], point); });
    simplex_.losses[move.vertex] = move.losses.at(*chosen);
    if (shard_.owns(move.vertex)) simplex_.point(move.vertex) = point;
    slots_of(sum_) += values_of(point) - values_of(moving_[k]);
  }
  return has_moved;
}

void SimplexSearch::step() {
  choose_moves();
  const bool at_once = NelderMead::tries_all_at_once(move_count_);
  std::vector<Order> orders;
  for (int trial = 0; trial < (at_once ? NelderMead::TrialCount : 1); ++trial) {
    for (int k = 0; k < move_count_; ++k) orders.emplace_back(NelderMead::Trial(trial), k);
  }
  score_trials(orders);
  orders.clear();
  for (int k = 0; k < move_count_ && !at_once; ++k) {
    const NelderMead::Trial trial = moves_[k].follow_up();
    if (trial != NelderMead::Reflected) orders.emplace_back(trial, k);
  }
  score_trials(orders);

  if (!replace_vertices()) return shrink();
  if (++steps_since_sum_ >= shard_.members) add_up_vertices();
}

void SimplexSearch::shrink() {
  const Point best = population_.fetch_best().point;
  coordinator_.attempt([&] {
    for (Point& vertex : simplex_.points) {
      if (vertex != best) method_.shrink(best, vertex);
    }
  });
  coordinator_.score(shard_, simplex_.points, simplex_.losses);
  add_up_vertices();
}

}  // namespace

SearchResult search_by_simplex(Coordinator& coordinator) {
  return SimplexSearch(coordinator).run();
}

}  // namespace qestim::detail
