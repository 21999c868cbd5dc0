#include "parallel/search/screening.hpp"

#include <algorithm>
#include <cmath>
#include <list>
#include <numeric>
#include <set>

#include "core/design/first_guesses.hpp"
#include "core/design/search_plan.hpp"
#include "core/design/start_candidates.hpp"
#include "core/optimizers/points.hpp"
#include "core/optimizers/shard.hpp"

namespace qestim::detail {
namespace {

/// A start costs at least a hundred values, so these add a few per cent to a search.
constexpr int kCandidatesPerSuggestion = 2;
/// Of the settings and of the scan: more would be the same few hills again.
constexpr std::size_t kMostOfFewHills = 4;

class Screening {
 public:
  Screening(const World& world, DesignProblem& problem, std::uint64_t seed, int wanted,
            const std::function<void()>& on_the_way)
      : world_(world), problem_(problem), seed_(seed), wanted_(wanted), on_the_way_(on_the_way) {}

  void run(std::vector<Point>& suggestions);
  [[nodiscard]] std::int64_t evaluations() const { return evaluations_; }

 private:
  struct Candidate {
    double loss;
    std::function<Point()> make;
  };
  /// The best first.
  using Ranking = std::vector<Candidate>;

  std::vector<double> score(DesignProblem& problem, int count,
                            const std::function<Point(int)>& make);
  Ranking rank_family(StartCandidates::Family family, int count, std::size_t most);
  Ranking rank_scan(Index segments, int budget);
  std::vector<Ranking> rank_pulses();
  Ranking rank_values();
  void suggest(const Ranking& chosen, std::vector<Point>& suggestions) const;
  /// Fills in the other ranks' part of `values`, which has equally many for each member.
  void share(const Shard& shard, std::span<double> values) const;

  const World& world_;
  DesignProblem& problem_;
  std::uint64_t seed_;
  int wanted_;
  const std::function<void()>& on_the_way_;
  std::optional<StartCandidates> candidates_;
  std::list<AmplitudeScan> scans_;
  std::int64_t evaluations_ = 0;
};

/// Candidates whose losses agree so well are taken for mirror images.
bool are_alike(double one, double other) { return std::abs(relative_gain(one, other)) < 1e-9; }

/// Up to `most` numbers of the least losses, without those that are alike or blind.
std::vector<int> best_distinct(const std::vector<double>& losses, std::size_t most) {
  std::vector<int> order(losses.size());
  std::iota(order.begin(), order.end(), 0);
  std::erase_if(order, [&](int k) { return !std::isnormal(losses[k]); });
  std::ranges::stable_sort(order, {}, [&](int k) { return losses[k]; });
  const auto is_alike = [&](int a, int b) { return are_alike(losses[b], losses[a]); };
  order.erase(std::unique(order.begin(), order.end(), is_alike), order.end());
  order.resize(std::min(most, order.size()));
  return order;
}

void Screening::share(const Shard& shard, std::span<double> values) const {
  if (values.empty()) return;
  const int width = static_cast<int>(values.size()) / shard.members;
  std::vector<int> starts(shard.owners + 1);
  for (int owner = 0; owner <= shard.owners; ++owner) starts[owner] = shard.first_of(owner) * width;
  world_.share(values, starts);
}

std::vector<double> Screening::score(DesignProblem& problem, int count,
                                     const std::function<Point(int)>& make) {
  constexpr int kAtOnce = 16;
  const Shard shard{count, world_.size(), world_.rank()};
  std::vector<double> losses(count);
  world_.together([&] {
    for (int first = shard.first(); first < shard.end(); first += kAtOnce) {
      std::vector<Point> points;
      for (int k = first; k < std::min(shard.end(), first + kAtOnce); ++k)
        points.push_back(make(k));
      const std::vector<std::span<const double>> batch(points.begin(), points.end());
      problem.evaluate(batch, std::span(losses).subspan(first, batch.size()), {});
      on_the_way_();
    }
  });
  share(shard, losses);
  evaluations_ += count;
  return losses;
}

Screening::Ranking Screening::rank_family(StartCandidates::Family family, int count,
                                          std::size_t most) {
  const auto make = [this, family](int k) { return candidates_->make(family, k); };
  const std::vector<double> losses = score(problem_, count, make);
  Ranking ranking;
  for (const int k : best_distinct(losses, most)) {
    ranking.push_back({losses[k], [make, k] { return make(k); }});
  }
  return ranking;
}

/// A resonance far narrower than the spacing of the places still has wings, so the scan closes in
/// on each of its best places until it sees the fringes.
Screening::Ranking Screening::rank_scan(Index segments, int budget) {
  world_.together([&] { scans_.emplace_back(problem_, segments, seed_, budget); });
  const AmplitudeScan& scan = scans_.back();
  const auto size = static_cast<int>(masters_number(world_, [&] { return scan.size(); }));
  const std::vector<double> losses =
      score(scan.problem(), size, [&](int k) { return scan.point(scan.place(k)); });
  std::vector<std::pair<double, AmplitudeScan::Place>> leaders;
  for (const int k : best_distinct(losses, kMostOfFewHills)) {
    leaders.emplace_back(losses[k], scan.place(k));
  }
  constexpr int kMostZooms = 12;
  const int each = std::max(4, size / 16);
  double half_width = scan.neighbourhood(size, 1);
  for (int zoom = 0; zoom < kMostZooms && !leaders.empty(); ++zoom) {
    if (masters_number(world_, [&] { return scan.resolves(half_width); }) != 0) break;
    const auto place = [&, centres = leaders](int k) {
      return scan.place_near(centres[k / each].second, half_width, size + zoom * each + k);
    };
    const std::vector<double> near = score(scan.problem(), each * static_cast<int>(leaders.size()),
                                           [&](int k) { return scan.point(place(k)); });
    for (int k = 0; k < std::ssize(near); ++k) {
      if (near[k] < leaders[k / each].first) leaders[k / each] = {near[k], place(k)};
    }
    half_width = scan.neighbourhood(each, half_width);
  }
  Ranking ranking;
  for (const auto& [loss, place] : leaders) {
    ranking.push_back({loss, [&scan, place = place] { return scan.whole_point(place); }});
  }
  std::ranges::stable_sort(ranking, {}, &Candidate::loss);
  return ranking;
}

/// The best of an even scan of the ranges. Of many fringes it may have missed the highest, so it
/// looks closer about the best one. In vast ranges it also looks about the job's own values.
Screening::Ranking Screening::rank_values() {
  const DesignSpace& designs = problem_.designs();
  const int budget = scanned_values(designs.varied(), wanted_);
  Ranking ranking;
  Point centre = problem_.space().guesses.front();
  double least = HUGE_VAL;
  for (const double share : {1.0, 0.1, 0.01}) {
    const auto make = [this, &designs, centre, share](int k) {
      Point point = centre;
      if (share == 1 && k % 4 >= 2) {
        Random random(seed_, k, 4, kGuessStream);
        problem_.draw(random, 1, point);
      }
      designs.values_block().scan(k, share, designs.stretches().back().of(point));
      designs.confine(point);
      return point;
    };
    const std::vector<double> losses = score(problem_, share == 1 ? budget / 2 : budget / 4, make);
    const std::vector<int> best =
        best_distinct(losses, share == 1 ? wanted_ : 1 + int(5 * share * wanted_));
    for (const int k : best) ranking.push_back({losses[k], [make, k] { return make(k); }});
    if (best.empty() || !(losses[best[0]] < least)) continue;
    least = losses[best[0]];
    centre = make(best[0]);
  }
  const bool is_vast =
      masters_number(world_, [&] { return designs.values_block().has_vast_range(); }) != 0;
  for (const Point& near :
       is_vast ? std::vector{problem_.space().guesses.front(), centre} : std::vector<Point>()) {
    const auto make = [&designs, near](int k) {
      Point point = near;
      designs.values_block().scan_nearby(k, designs.stretches().back().of(point));
      designs.confine(point);
      return point;
    };
    const std::vector<double> losses = score(problem_, budget / 4, make);
    for (const int k : best_distinct(losses, kMostOfFewHills)) {
      ranking.push_back({losses[k], [make, k] { return make(k); }});
    }
  }
  std::ranges::stable_sort(ranking, {}, &Candidate::loss);
  return ranking;
}

std::vector<Screening::Ranking> Screening::rank_pulses() {
  using enum StartCandidates::Family;
  world_.together([&] { candidates_.emplace(problem_, seed_); });
  const int budget = kCandidatesPerSuggestion * wanted_;
  const auto settings =
      static_cast<int>(masters_number(world_, [&] { return candidates_->settings(); }));
  const bool is_weak = masters_number(world_, [&] { return candidates_->is_weak(); }) != 0;
  std::vector<Ranking> rankings{rank_family(
      kSetting, std::min(settings, is_weak ? 2 : std::max(32, 2 * budget)), kMostOfFewHills)};
  const Index segments = problem_.model().segments;
  if (!is_weak) rankings.push_back(rank_scan(1, budget));
  const auto amplitudes = static_cast<std::size_t>(problem_.designs().fixed().pulse.size());
  if (!is_weak && segments > 1 && amplitudes <= kFewAmplitudes) {
    rankings.push_back(rank_scan(segments, budget));
  }
  world_.together([&] {
    for (const Ranking& ranking : rankings) {
      if (!ranking.empty()) candidates_->add_base(ranking.front().make());
    }
  });
  for (const auto family : {kNearBase, kDrive, kFewPieces}) {
    if (is_weak && family != kDrive) continue;
    rankings.push_back(rank_family(family, budget, is_weak ? (wanted_ + 1) / 2 : wanted_));
  }
  return rankings;
}

void Screening::run(std::vector<Point>& suggestions) {
  const VariedParts& varied = problem_.designs().varied();
  std::vector<Ranking> rankings = varied.pulse ? rank_pulses() : std::vector<Ranking>();
  if (!varied.values.empty()) rankings.push_back(rank_values());

  // A start's first value says little of its last, so no family crowds out the others.
  Ranking chosen;
  std::set<double> taken;
  // Some may turn out to be guesses.
  const std::size_t most = wanted_ + problem_.space().guesses.size();
  const auto take = [&](const Candidate& candidate) {
    const auto above = taken.lower_bound(candidate.loss);
    if (above != taken.end() && are_alike(*above, candidate.loss)) return;
    if (above != taken.begin() && are_alike(*std::prev(above), candidate.loss)) return;
    taken.insert(above, candidate.loss);
    if (chosen.size() < most) chosen.push_back(candidate);
  };
  for (int place = 0; place < wanted_ && chosen.size() < most; ++place) {
    Ranking peers;
    for (const Ranking& ranking : rankings) {
      if (place < std::ssize(ranking)) peers.push_back(ranking[place]);
    }
    std::ranges::stable_sort(peers, {}, &Candidate::loss);
    std::ranges::for_each(peers, take);
  }
  suggest(chosen, suggestions);
}

void Screening::suggest(const Ranking& chosen, std::vector<Point>& suggestions) const {
  const Shard shard{static_cast<int>(chosen.size()), world_.size(), world_.rank()};
  const auto size = static_cast<std::ptrdiff_t>(problem_.designs().size());
  std::vector<double> numbers;
  world_.together([&] {
    numbers.resize(chosen.size() * size);
    for (int k = shard.first(); k < shard.end(); ++k) {
      std::ranges::copy(chosen[k].make(), numbers.begin() + k * size);
    }
  });
  share(shard, numbers);
  world_.together([&] {
    for (int k = 0; k < shard.members && std::ssize(suggestions) < wanted_; ++k) {
      Point point(numbers.begin() + k * size, numbers.begin() + (k + 1) * size);
      if (std::ranges::count(problem_.space().guesses, point) > 0) continue;
      suggestions.push_back(std::move(point));
    }
  });
}

}  // namespace

std::int64_t suggest_starts(const World& world, DesignProblem& problem, std::uint64_t seed,
                            int wanted, const std::function<void()>& on_the_way) {
  // Every rank holds them all.
  constexpr std::size_t kMostNumbers = 1'000'000;
  wanted = std::min(wanted, std::max(8, static_cast<int>(kMostNumbers / problem.designs().size())));
  if (wanted <= 0) return 0;
  std::vector<Point> suggestions;
  world.together([&] {
    Random random(seed, 0, 1, kGuessStream);
    if (auto point = problem.informed_guess(random)) suggestions.push_back(std::move(*point));
  });
  Screening screening(world, problem, seed, wanted, on_the_way);
  const VariedParts& varied = problem.designs().varied();
  if (varied.pulse || !varied.values.empty()) screening.run(suggestions);
  problem.set_suggestions(std::move(suggestions));
  return screening.evaluations();
}

double masters_number(const World& world, const std::function<double()>& compute) {
  double value = 0;
  world.together([&] {
    if (world.is_master()) value = compute();
  });
  world.broadcast(std::span(&value, 1));
  return value;
}

}  // namespace qestim::detail
