// Walks from several starts, advanced in step so that a rank's starts are evaluated as one batch.
#include <algorithm>
#include <numeric>

#include "core/optimizers/local_search.hpp"
#include "core/optimizers/multistart.hpp"
#include "core/optimizers/points.hpp"
#include "core/optimizers/vector_loops.hpp"
#include "parallel/search/coordinator.hpp"

namespace qestim::detail {
namespace {

/// End points whose losses differ by less are taken for the same optimum or its mirror image.
constexpr double distinct_end_points = 1e-5;

Point starting_point(const Problem& problem, const SearchOptions& options, int start) {
  const std::vector<Point>& guesses = problem.space().guesses;
  const std::vector<Point>& suggestions = problem.space().suggestions;
  auto index = start - std::ssize(guesses);
  if (index < 0) return guesses[start];
  if (index < std::ssize(suggestions)) return suggestions[index];
  index -= std::ssize(suggestions);
  Point point(guesses.front().size());
  Random random = search_stream(options.seed, 0, start, Stream::Draw);
  problem.draw(random, options.spread.value_or(start_spread(int(index))), point);
  problem.normalise(point);
  return point;
}

class StartSearch {
 public:
  StartSearch(Coordinator& coordinator, Method::Walk make);
  SearchResult run();

 private:
  struct Walk {
    std::unique_ptr<LocalSearch> method;
    Point evaluated;
    Point gradient;
    /// Kept only if more than one end point is asked for.
    Point best;
  };

  /// Stored by number.
  enum Phase : std::int64_t { kExact, kRough, kRebasing };

  [[nodiscard]] Scoring scoring(int start) const {
    return phases_[start] == kRough ? Scoring::kRough : Scoring::kExact;
  }
  Walk& walk(int start) { return walks_[start - shard_.first()]; }
  [[nodiscard]] double latest_loss(int start) const { return news_[2 * start]; }
  [[nodiscard]] LocalSearch::Status status(int start) const {
    return static_cast<LocalSearch::Status>(static_cast<int>(news_[2 * start + 1]));
  }
  HeldPoint held(int start, double loss, Point Walk::*point);
  void keep_field(const Archive& archive);
  void keep_walk(const Archive& archive, int start);
  void advance_own_walks(Scoring which);
  void turn_exact(int start);
  void turn_exact_in_time(std::span<const int> ended);
  void judge_starts();
  HeldPoint play_round();
  [[nodiscard]] std::string_view ending() const;
  [[nodiscard]] double settled() const;
  void add_finalists(std::vector<ScoredPoint>& finalists);

  Coordinator& coordinator_;
  const SearchOptions& options_;
  Shard shard_;
  std::vector<Walk> walks_;
  /// Per start: its latest loss and its status.
  std::vector<double> news_;
  std::vector<double> best_losses_;
  std::vector<char> running_;
  std::vector<std::int64_t> phases_;
  StartRace race_;

  std::vector<std::span<const double>> points_;
  std::vector<std::span<double>> gradients_;
  std::vector<double> losses_;
};

StartSearch::StartSearch(Coordinator& coordinator, Method::Walk make)
    : coordinator_(coordinator),
      options_(coordinator.options()),
      shard_(coordinator.shard(coordinator.members())),
      news_(2 * shard_.members),
      best_losses_(shard_.members, HUGE_VAL),
      running_(shard_.members, 1),
      phases_(shard_.members, kExact),
      race_(shard_.members) {
  coordinator.world().together([&] {
    for (int start = shard_.first(); start < shard_.end(); ++start) {
      const Point point = starting_point(coordinator.problem(), options_, start);
      walks_.push_back({make(coordinator.problem(), options_, point, start), point,
                        Point(options_.method->needs_gradient() ? point.size() : 0), point});
    }
  });
  if (options_.method->explores && shard_.members > kFewForRough && !coordinator.is_resumed()) {
    coordinator.begin_roughly();
    if (coordinator.rough_error().is_usable()) std::ranges::fill(phases_, kRough);
  }
  coordinator.keep({[this](const Archive& archive) { keep_field(archive); },
                    [this](const Archive& archive, int start) { keep_walk(archive, start); }});
}

void StartSearch::keep_field(const Archive& archive) {
  enum Standing : std::int64_t { kRunning, kEnded, kEndedFlat };
  std::vector<std::int64_t> standings(shard_.members, kRunning);
  for (int start = 0; start < shard_.members; ++start) {
    if (running_[start] != 0) continue;
    standings[start] = status(start) == LocalSearch::Status::Flat ? kEndedFlat : kEnded;
  }
  archive.keep_list("standings", standings);
  archive.require(std::ssize(standings) == shard_.members, "standings");
  for (int start = 0; archive.is_reading() && start < shard_.members; ++start) {
    running_[start] = standings[start] == kRunning ? 1 : 0;
    if (standings[start] != kEndedFlat) continue;
    news_[2 * start + 1] = static_cast<int>(LocalSearch::Status::Flat);
  }
  archive.keep("best_losses", best_losses_);
  if (archive.has("phases")) archive.keep_list("phases", phases_);
  archive.require(std::ssize(phases_) == shard_.members, "phases");
  race_.keep(archive);
}

void StartSearch::keep_walk(const Archive& archive, int start) {
  if (options_.finalists > 1) archive.keep("best_point", walk(start).best);
  if (running_[start] != 0) walk(start).method->keep(archive);
}

HeldPoint StartSearch::held(int start, double loss, Point Walk::*point) {
  HeldPoint result{loss, shard_.owner_of(start), {}};
  if (shard_.owns(start)) result.point = walk(start).*point;
  return result;
}

void StartSearch::advance_own_walks(Scoring which) {
  points_.clear();
  gradients_.clear();
  for (int start = shard_.first(); start < shard_.end(); ++start) {
    Walk& own = walk(start);
    if (running_[start] == 0) own.method.reset();
    if (running_[start] == 0 || scoring(start) != which) continue;
    loops::copy(own.method->ask(), own.evaluated);
    points_.emplace_back(own.evaluated);
    if (options_.method->needs_gradient()) gradients_.emplace_back(own.gradient);
  }
  losses_.resize(points_.size());
  coordinator_.evaluate(which, points_, losses_, gradients_);
  auto next = losses_.begin();
  for (int start = shard_.first(); start < shard_.end(); ++start) {
    if (running_[start] == 0 || scoring(start) != which) continue;
    Walk& own = walk(start);
    news_[2 * start] = *next;
    const double loss = std::isnan(*next) ? HUGE_VAL : *next;
    ++next;
    if (options_.finalists > 1 && (loss < best_losses_[start] || phases_[start] == kRebasing)) {
      own.best = own.evaluated;
    }
    news_[2 * start + 1] = static_cast<int>(own.method->tell(loss, own.gradient));
  }
}

void StartSearch::turn_exact(int start) {
  phases_[start] = kRebasing;
  running_[start] = 1;
  coordinator_.attempt([&] {
    if (shard_.owns(start)) walk(start).method->rebase();
  });
}

/// A start that may win goes on in double precision once it gains little more than the error.
/// `ended` are those that rough scores have just stopped.
void StartSearch::turn_exact_in_time(std::span<const int> ended) {
  const RoughError& error = coordinator_.rough_error();
  const double lead = std::ranges::min(best_losses_);
  const bool are_few = race_.is_judged() && std::ranges::count(running_, 1) <= kFewForRough;
  std::vector<int> due;
  std::vector<int> others;
  for (int start = 0; start < shard_.members; ++start) {
    if (phases_[start] != kRough) continue;
    const bool has_ended = std::ranges::count(ended, start) > 0;
    if (running_[start] == 0 && !has_ended) continue;
    const double pace = race_.recent_gain(start, StartRace::interval) / StartRace::interval;
    const bool is_slow = has_ended || (race_.is_judged() && !error.resolves(pace));
    if (!error.is_usable() || (is_slow && agrees(best_losses_[start], lead))) {
      due.push_back(start);
    } else if (!has_ended) {
      (are_few ? due : others).push_back(start);
    }
  }
  // The race could not compare them.
  if (!due.empty() && !error.is_unbiased()) due.insert(due.end(), others.begin(), others.end());
  for (const int start : due) turn_exact(start);
}

void StartSearch::judge_starts() {
  const bool was_usable = coordinator_.rough_error().is_usable();
  coordinator_.measure_rough_error();
  // No start is dropped for a leader that rounding has made.
  if (was_usable == coordinator_.rough_error().is_usable()) race_.prune(running_);
}

/// Returns the best point of this round.
HeldPoint StartSearch::play_round() {
  const bool is_first = coordinator_.episode() == 1;
  coordinator_.attempt([&] {
    advance_own_walks(Scoring::kExact);
    advance_own_walks(Scoring::kRough);
  });
  coordinator_.share(shard_, news_);
  int leader = -1;
  std::vector<int> ended_roughly;
  for (int start = 0; start < shard_.members; ++start) {
    if (running_[start] == 0) continue;
    const double loss = news_[2 * start] = coordinator_.record(
        held(start, latest_loss(start), &Walk::evaluated), start, scoring(start));
    best_losses_[start] = phases_[start] == kRebasing ? loss : std::min(best_losses_[start], loss);
    if (phases_[start] == kRebasing) {
      race_.rebase(start, loss);
      phases_[start] = kExact;
    }
    if (leader < 0 || loss < latest_loss(leader)) leader = start;
    if (status(start) == LocalSearch::Status::Running) continue;
    running_[start] = 0;
    if (phases_[start] == kRough) ended_roughly.push_back(start);
  }
  race_.record(best_losses_);
  if (options_.method->explores) {
    if (is_first) {
      coordinator_.sample_rough_error(best_losses_, [&](int start) {
        return held(start, best_losses_[start], &Walk::evaluated);
      });
    }
    if (race_.is_judged()) judge_starts();
    turn_exact_in_time(ended_roughly);
  }
  return held(leader, latest_loss(leader), &Walk::evaluated);
}

std::string_view StartSearch::ending() const {
  if (std::ranges::count(running_, 1) > 0) return {};
  for (int start = 0; start < shard_.members; ++start) {
    if (status(start) != LocalSearch::Status::Flat) return "converged";
  }
  return "found no slope to follow";
}

/// How far the gain of the liveliest start has sunk towards the tolerance, on a log scale.
double StartSearch::settled() const {
  double gain = options_.tolerance;
  for (int start = 0; start < shard_.members; ++start) {
    if (running_[start] != 0) gain = std::max(gain, race_.recent_gain(start));
  }
  const double depth = std::clamp(std::log(gain) / std::log(options_.tolerance), 0.0, 0.99);
  return depth * depth;
}

void StartSearch::add_finalists(std::vector<ScoredPoint>& finalists) {
  std::vector<int> order(shard_.members);
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, [&](int start) { return best_losses_[start]; });
  for (const int start : order) {
    const double loss = best_losses_[start];
    if (std::ssize(finalists) >= options_.finalists || !std::isfinite(loss)) return;
    if (relative_gain(loss, finalists.back().loss) < distinct_end_points) continue;
    finalists.push_back(coordinator_.fetch(held(start, loss, &Walk::best)));
  }
}

SearchResult StartSearch::run() {
  if (options_.method->ending == Method::Ending::kRunsInFull) {
    // The first round only scores the guesses, so that each episode is one step.
    if (!coordinator_.is_resumed()) play_round();
    for (bool more = coordinator_.goes_on(); more;) {
      more = coordinator_.close_episode({}, 0, play_round());
    }
  } else {
    for (bool more = coordinator_.goes_on(ending()); more;) {
      play_round();
      more = coordinator_.close_episode(ending(), settled());
    }
  }
  for (int start = 0; start < shard_.members; ++start) {
    if (phases_[start] != kExact) {
      best_losses_[start] = coordinator_.rough_error().without_bias(best_losses_[start]);
    }
    coordinator_.record_end(best_losses_[start]);
  }
  SearchResult result = coordinator_.finish();
  add_finalists(result.finalists);
  return result;
}

}  // namespace

SearchResult search_from_starts(Coordinator& coordinator, Method::Walk make) {
  return StartSearch(coordinator, make).run();
}

}  // namespace qestim::detail
