// Walks from several starts, advanced in step so that a rank's starts are evaluated as one batch.
#include <algorithm>
#include <map>
#include <numeric>

#include "core/optimizers/local_search.hpp"
#include "core/optimizers/multistart.hpp"
#include "core/optimizers/points.hpp"
#include "core/optimizers/vector_loops.hpp"
#include "parallel/search/coordinator.hpp"
#include "parallel/search/start_owners.hpp"

namespace qestim::detail {
namespace {

/// Nobody knows how far off a better hill lies, so the distances cover a range.
Point near_a_centre(const Problem& problem, Random& random) {
  constexpr double kLeastSpread = 0.03;
  const std::vector<Point>& centres = problem.space().centres;
  // The better the centre, the more starts it gets.
  const double place = random.uniform() * random.uniform() * static_cast<double>(centres.size());
  const Point& centre = centres[std::min(centres.size() - 1, static_cast<std::size_t>(place))];
  Point point(centre.size());
  const double spread = std::pow(kLeastSpread, random.uniform());
  draw_near(problem, centre, spread, random, point);
  return point;
}

/// A walk keeps any symmetry of its start, and so would follow an optimum that has become a saddle.
Point nudged(const Problem& problem, const Point& start, Random& random) {
  constexpr double kSpread = 1e-3;
  Point point(start.size());
  draw_near(problem, start, kSpread, random, point);
  return point;
}

/// The guesses come first, then the suggestions, random points, and those near the centres.
Point starting_point(const Problem& problem, const SearchOptions& options, int start, int starts) {
  const std::vector<Point>& guesses = problem.space().guesses;
  const std::vector<Point>& suggestions = problem.space().suggestions;
  Random random = search_stream(options.seed, 0, start, Stream::Draw);
  if (!problem.space().centres.empty() && start >= starts - near_starts(starts)) {
    return near_a_centre(problem, random);
  }
  auto index = start - std::ssize(guesses);
  if (index < 0) return options.is_warm ? nudged(problem, guesses[start], random) : guesses[start];
  if (index < std::ssize(suggestions)) return suggestions[index];
  index -= std::ssize(suggestions);
  Point point(guesses.front().size());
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
  [[nodiscard]] double latest_loss(int start) const { return news_[2 * start]; }
  [[nodiscard]] LocalSearch::Status status(int start) const {
    return static_cast<LocalSearch::Status>(static_cast<int>(news_[2 * start + 1]));
  }
  HeldPoint held(int start, double loss, Point Walk::*point);
  void add_walk(int start, const Point& point);
  void balance();
  void share_news();
  void keep_field(const Archive& archive);
  void keep_walk(const Archive& archive, int start);
  void tell(int start, double loss);
  void advance_own_walks(Scoring which);
  void advance_together(Scoring which, std::span<const int> starts);
  void advance(Scoring which);
  void turn_exact(int start);
  void turn_exact_in_time();
  void judge_starts();
  HeldPoint play_round();
  [[nodiscard]] std::string_view ending() const;
  [[nodiscard]] double fraction_done() const;
  void add_finalists(std::vector<ScoredPoint>& finalists);

  Coordinator& coordinator_;
  const SearchOptions& options_;
  Method::Walk make_;
  int starts_;
  StartOwners owners_;
  /// This rank's, by start.
  std::map<int, Walk> walks_;
  /// The starts of the episode under way.
  std::vector<int> field_;
  /// Per start: its latest loss and its status.
  std::vector<double> news_;
  std::vector<double> best_losses_;
  std::vector<char> running_;
  std::vector<std::int64_t> phases_;
  StartRace race_;
  /// The evaluations of the busiest rank in each episode so far.
  double work_done_ = 0;

  std::vector<double> packed_news_;
  std::vector<std::span<const double>> points_;
  std::vector<std::span<double>> gradients_;
  std::vector<double> losses_;
};

StartSearch::StartSearch(Coordinator& coordinator, Method::Walk make)
    : coordinator_(coordinator),
      options_(coordinator.options()),
      make_(make),
      starts_(coordinator.members()),
      owners_(coordinator.world(), starts_),
      field_(starts_),
      news_(2 * starts_),
      best_losses_(starts_, HUGE_VAL),
      running_(starts_, 1),
      phases_(starts_, kExact),
      race_(starts_) {
  std::iota(field_.begin(), field_.end(), 0);
  coordinator.world().together([&] {
    for (int start = 0; start < starts_; ++start) {
      if (!owners_.is_own(start)) continue;
      add_walk(start, starting_point(coordinator.problem(), options_, start, starts_));
    }
  });
  if (options_.method->explores && starts_ > kFewForRough && !coordinator.is_resumed()) {
    coordinator.begin_roughly();
    if (coordinator.rough_error().is_usable()) std::ranges::fill(phases_, kRough);
  }
  coordinator.keep({[this](const Archive& archive) { keep_field(archive); },
                    [this](const Archive& archive, int start) { keep_walk(archive, start); },
                    [this](int start) { return owners_.is_own(start); }});
  work_done_ = StartRace::evaluations(starts_, 0, static_cast<double>(coordinator.episode() - 1),
                                      coordinator.world().size());
}

void StartSearch::add_walk(int start, const Point& point) {
  walks_[start] = {make_(coordinator_.problem(), options_, point, start), point,
                   Point(options_.method->needs_gradient() ? point.size() : 0), point};
}

void StartSearch::keep_field(const Archive& archive) {
  enum Standing : std::int64_t { kRunning, kEnded, kEndedFlat };
  std::vector<std::int64_t> standings(starts_, kRunning);
  for (int start = 0; start < starts_; ++start) {
    if (running_[start] != 0) continue;
    standings[start] = status(start) == LocalSearch::Status::Flat ? kEndedFlat : kEnded;
  }
  archive.keep_list("standings", standings);
  archive.require(std::ssize(standings) == starts_, "standings");
  for (int start = 0; archive.is_reading() && start < starts_; ++start) {
    running_[start] = standings[start] == kRunning ? 1 : 0;
    if (standings[start] != kEndedFlat) continue;
    news_[2 * start + 1] = static_cast<int>(LocalSearch::Status::Flat);
  }
  archive.keep("best_losses", best_losses_);
  if (archive.has("phases")) archive.keep_list("phases", phases_);
  archive.require(std::ssize(phases_) == starts_, "phases");
  race_.keep(archive);
}

void StartSearch::keep_walk(const Archive& archive, int start) {
  Walk& walk = walks_.at(start);
  if (options_.finalists > 1) archive.keep("best_point", walk.best);
  if (running_[start] != 0) walk.method->keep(archive);
}

HeldPoint StartSearch::held(int start, double loss, Point Walk::*point) {
  HeldPoint result{loss, owners_.of(start), {}};
  if (owners_.is_own(start)) result.point = walks_.at(start).*point;
  return result;
}

/// Leaves the starts that have ended out of the field, and evens out the others.
void StartSearch::balance() {
  std::erase_if(field_, [&](int start) { return running_[start] == 0; });
  for (auto& [start, walk] : walks_) {
    if (running_[start] == 0) walk.method.reset();
  }
  const auto leave = [&](const Archive& archive, int start) {
    keep_walk(archive, start);
    walks_.erase(start);
  };
  const auto arrive = [&](const Archive& archive, int start) {
    add_walk(start, coordinator_.problem().space().guesses.front());
    keep_walk(archive, start);
  };
  work_done_ += owners_.balance(field_, leave, arrive, coordinator_);
}

void StartSearch::share_news() {
  const auto [firsts, places] = owners_.order_by_owner(field_, 2);
  packed_news_.resize(2 * field_.size());
  for (std::size_t k = 0; k < field_.size(); ++k) {
    if (owners_.is_own(field_[k])) std::copy_n(&news_[2 * field_[k]], 2, &packed_news_[places[k]]);
  }
  coordinator_.share(firsts, packed_news_);
  for (std::size_t k = 0; k < field_.size(); ++k) {
    std::copy_n(&packed_news_[places[k]], 2, &news_[2 * field_[k]]);
  }
}

void StartSearch::advance_own_walks(Scoring which) {
  points_.clear();
  gradients_.clear();
  for (auto& [start, own] : walks_) {
    if (running_[start] == 0 || scoring(start) != which) continue;
    loops::copy(own.method->ask(), own.evaluated);
    points_.emplace_back(own.evaluated);
    if (options_.method->needs_gradient()) gradients_.emplace_back(own.gradient);
  }
  losses_.resize(points_.size());
  coordinator_.evaluate(which, points_, losses_, gradients_);
  auto next = losses_.begin();
  for (auto& [start, own] : walks_) {
    if (running_[start] == 0 || scoring(start) != which) continue;
    tell(start, *next++);
  }
}

void StartSearch::tell(int start, double loss) {
  Walk& own = walks_.at(start);
  news_[2 * start] = loss;
  if (std::isnan(loss)) loss = HUGE_VAL;
  if (options_.finalists > 1 && (loss < best_losses_[start] || phases_[start] == kRebasing)) {
    own.best = own.evaluated;
  }
  news_[2 * start + 1] = static_cast<int>(own.method->tell(loss, own.gradient));
}

void StartSearch::advance_together(Scoring which, std::span<const int> starts) {
  const std::size_t size = coordinator_.variables();
  const auto [firsts, places] = owners_.order_by_owner(starts, static_cast<int>(size));
  std::vector<double> asked(starts.size() * size);
  std::vector<Point> slopes(options_.method->needs_gradient() ? starts.size() : 0, Point(size));
  points_.clear();
  for (const int place : places) points_.push_back(std::span(asked).subspan(place, size));
  const auto for_own = [&](const std::function<void(std::size_t, Walk&)>& work) {
    coordinator_.attempt([&] {
      for (std::size_t k = 0; k < starts.size(); ++k) {
        if (owners_.is_own(starts[k])) work(k, walks_.at(starts[k]));
      }
    });
  };
  for_own([&, &places = places](std::size_t k, Walk& own) {
    loops::copy(own.method->ask(), own.evaluated);
    std::ranges::copy(own.evaluated, asked.begin() + places[k]);
  });
  coordinator_.share(firsts, asked);
  gradients_.assign(slopes.begin(), slopes.end());
  losses_.resize(starts.size());
  coordinator_.evaluate_together(which, points_, losses_, gradients_);
  for_own([&](std::size_t k, Walk& own) {
    if (!slopes.empty()) own.gradient = std::move(slopes[k]);
    tell(starts[k], losses_[k]);
  });
}

/// With fewer starts than ranks, the ranks share the members of an ensemble or a robust design.
void StartSearch::advance(Scoring which) {
  const int ranks = std::min(coordinator_.world().size(), coordinator_.problem().useful_ranks());
  std::vector<int> few;
  for (const int start : field_) {
    if (std::ssize(few) == ranks) break;
    if (scoring(start) == which) few.push_back(start);
  }
  if (few.empty()) return;
  if (std::ssize(few) < ranks) return advance_together(which, few);
  coordinator_.attempt([&] { advance_own_walks(which); });
}

void StartSearch::turn_exact(int start) {
  phases_[start] = kRebasing;
  running_[start] = 1;
  coordinator_.attempt([&] {
    if (owners_.is_own(start)) walks_.at(start).method->rebase();
  });
}

/// A start that may win goes on in double precision once it gains little more than the error.
void StartSearch::turn_exact_in_time() {
  if (std::ranges::none_of(field_, [&](int start) { return phases_[start] == kRough; })) return;
  const RoughError& error = coordinator_.rough_error();
  const double lead = std::ranges::min(best_losses_);
  const bool are_few = race_.is_judged() && std::ranges::count(running_, 1) <= kFewForRough;
  std::vector<int> due;
  std::vector<int> others;
  for (const int start : field_) {
    if (phases_[start] != kRough) continue;
    const bool has_ended = status(start) != LocalSearch::Status::Running;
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
  balance();
  advance(Scoring::kExact);
  advance(Scoring::kRough);
  share_news();
  int leader = -1;
  for (const int start : field_) {
    const double loss = news_[2 * start] = coordinator_.record(
        held(start, latest_loss(start), &Walk::evaluated), start, scoring(start));
    best_losses_[start] = phases_[start] == kRebasing ? loss : std::min(best_losses_[start], loss);
    if (phases_[start] == kRebasing) {
      race_.rebase(start, loss);
      phases_[start] = kExact;
    }
    if (leader < 0 || loss < latest_loss(leader)) leader = start;
    if (status(start) != LocalSearch::Status::Running) running_[start] = 0;
  }
  race_.record(best_losses_);
  if (options_.method->explores) {
    if (is_first) {
      coordinator_.sample_rough_error(best_losses_, [&](int start) {
        return held(start, best_losses_[start], &Walk::evaluated);
      });
    }
    if (race_.is_judged()) judge_starts();
    turn_exact_in_time();
  }
  return held(leader, latest_loss(leader), &Walk::evaluated);
}

std::string_view StartSearch::ending() const {
  if (std::ranges::find(running_, 1) != running_.end()) return {};
  for (int start = 0; start < starts_; ++start) {
    if (status(start) != LocalSearch::Status::Flat) return "converged";
  }
  return "found no slope to follow";
}

/// The number of episodes is guessed from that of the variables, until the gain of the liveliest
/// start has sunk some way towards the tolerance, on a log scale.
double StartSearch::fraction_done() const {
  double gain = options_.tolerance;
  double running = 0;
  for (const int start : field_) {
    if (running_[start] == 0) continue;
    gain = std::max(gain, race_.recent_gain(start));
    ++running;
  }
  const double depth = std::clamp(std::log(gain) / std::log(options_.tolerance), 0.0, 1.0);
  const auto now = static_cast<double>(coordinator_.episode());
  const double usual = walk_episodes(static_cast<double>(coordinator_.variables()));
  const double end = std::min({static_cast<double>(planned_episodes(options_)),
                               std::max(usual, kOverrun * now), now / (depth * depth)});
  const int ranks = coordinator_.world().size();
  const double left = options_.method->explores ? StartRace::evaluations(running, now, end, ranks)
                                                : std::ceil(running / ranks) * (end - now);
  return std::min(0.99, work_done_ / (work_done_ + left));
}

void StartSearch::add_finalists(std::vector<ScoredPoint>& finalists) {
  std::vector<int> order(starts_);
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, [&](int start) { return best_losses_[start]; });
  for (const int start : order) {
    const double loss = best_losses_[start];
    if (std::ssize(finalists) >= options_.finalists || !std::isfinite(loss)) return;
    if (relative_gain(loss, finalists.back().loss) < kDistinctEnds) continue;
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
      more = coordinator_.close_episode(ending(), fraction_done());
    }
  }
  for (int start = 0; start < starts_; ++start) {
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
