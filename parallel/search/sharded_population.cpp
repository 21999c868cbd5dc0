#include "parallel/search/sharded_population.hpp"

#include <algorithm>
#include <array>
#include <utility>

#include "core/optimizers/multistart.hpp"
#include "core/optimizers/points.hpp"

namespace qestim::detail {
namespace {

/// Members whose losses agree so well have nothing to learn from each other.
constexpr double collapsed_gap = 1e-9;
/// Starts whose losses differ by less may be on the same hill.
constexpr double distinct_gap = 1e-3;
/// The spreads of rebuilt populations, in turn: nobody knows how far off the optimum still is.
constexpr std::array rebuilt_spreads{0.1, 0.02, 0.004};
/// The spread of the members that stay near the first guess.
constexpr double near_spread = 0.1;
/// A population that gains less in a lap has settled on its hill.
constexpr double slow_pace = 0.02;
/// A start is hopeless if so many laps at its present pace would not bring it to the lead.
constexpr double laps_to_catch_up = 10;
/// As shares of the method's default episodes.
constexpr double scouting_from = 0.15;
constexpr double scouting_until = 0.55;
/// A search ends after so many starts in a row that find nothing better; but where they are brief,
/// not before this share.
constexpr int most_fruitless_starts = 6;
constexpr double least_share_spent = 0.3;

bool is_informative(double loss) { return std::isfinite(loss) && loss != 0; }

/// That of every start, if there is one.
std::optional<double> common_spread(const SearchOptions& options) {
  return options.spread || !options.is_warm ? options.spread : near_spread;
}

}  // namespace

ShardedPopulation::ShardedPopulation(Coordinator& coordinator) : coordinator_(coordinator) {
  const Shard shard = coordinator.shard(coordinator.members());
  coordinator.world().together([&] {
    members_ = Generation(shard, coordinator.variables());
    if (!coordinator.is_resumed()) draw_first();
  });
  if (!coordinator.is_resumed()) score_first();
}

HeldPoint ShardedPopulation::held(int member) const {
  HeldPoint point{members_.losses[member], members_.shard.owner_of(member), {}};
  if (members_.shard.owns(member)) point.point = members_.point(member);
  return point;
}

void ShardedPopulation::score_first() {
  if (members_.shard.members > kFewForRough) coordinator_.begin_roughly();
  if (coordinator_.rough_error().is_usable()) coordinator_.set_scoring(Scoring::kRough);
  coordinator_.score(members_.shard, members_.points, members_.losses);
  coordinator_.sample_rough_error(members_.losses, [this](int member) { return held(member); });
  if (coordinator_.scoring() == Scoring::kRough && !coordinator_.rough_error().is_usable())
    turn_exact();
}

void ShardedPopulation::turn_exact() {
  coordinator_.set_scoring(Scoring::kExact);
  coordinator_.score(members_.shard, members_.points, members_.losses);
}

/// Once the better half of the members differ by little more than the error of their scores, and
/// before a population that may hold the best is judged.
void ShardedPopulation::turn_exact_in_time() {
  if (coordinator_.scoring() == Scoring::kExact) return;
  // The leaders of so many episodes fill a vector or two.
  constexpr int kEpisodesBetweenChecks = 16;
  if (coordinator_.episode() % kEpisodesBetweenChecks == 0) coordinator_.measure_rough_error();
  const RoughError& error = coordinator_.rough_error();
  const bool is_behind = error.is_unbiased() && !agrees(best_loss(), best_before_redraw_);
  const bool may_go_on = is_behind || fate() == Fate::kGoesOn;
  if (may_go_on && error.resolves(relative_gain(median_loss(members_.losses), best_loss()))) return;
  turn_exact();
  // Its pace so far was measured by other scores.
  pace_.restart();
  pace_.record(members_.losses);
}

double ShardedPopulation::best_loss() const { return std::ranges::min(members_.losses); }

ScoredPoint ShardedPopulation::fetch_best() {
  const auto least = std::ranges::min_element(members_.losses);
  return coordinator_.fetch(held(static_cast<int>(least - members_.losses.begin())));
}

void ShardedPopulation::keep(const Archive& archive) {
  archive.keep("losses", members_.losses);
  archive.keep("best_before_redraw", best_before_redraw_);
  if (!archive.has("fruitless_starts")) return;
  archive.keep("fruitless_starts", fruitless_before_, coordinator_.episode());
  archive.keep("best_before_rebuild", best_before_rebuild_);
  archive.keep("rebuilds", rebuilds_, coordinator_.episode());
  archive.keep("fruitless_rebuilds", fruitless_rebuilds_, rebuilds_);
  archive.keep("opening_starts", opening_starts_, 2);
  archive.keep("shelved_loss", shelved_.loss);
  shelved_.point.resize(has_shelved_start() ? coordinator_.variables() : 0);
  archive.keep("shelved_point", shelved_.point);
  pace_.keep(archive.within("pace"));
}

void ShardedPopulation::draw(int member, Random& random, double spread) {
  coordinator_.problem().draw(random, spread, members_.point(member));
  coordinator_.problem().normalise(members_.point(member));
}

/// The guesses come first, then members near them, members from anywhere, and the suggestions.
void ShardedPopulation::draw_first() {
  // Enough to improve on a good guess even if all others are useless.
  constexpr int kLeastNear = 3;
  const SearchSpace& space = coordinator_.problem().space();
  const SearchOptions& options = coordinator_.options();
  const Shard& shard = members_.shard;
  const auto guesses = static_cast<int>(space.guesses.size());
  const int others = shard.members - guesses;
  const int near = std::max(kLeastNear, space.has_rival_regions ? others / 4 : others);
  const std::optional<double> spread = common_spread(options);
  const int room = spread.value_or(1) < 1 ? 0 : std::max(1, others / 4);
  const int suggested = std::min(room, static_cast<int>(space.suggestions.size()));
  if (suggested > 0 && !spread && !space.has_rival_regions) opening_starts_ = 2;
  for (int member = shard.first(); member < shard.end(); ++member) {
    if (member < guesses) {
      members_.point(member) = space.guesses[member];
    } else if (const int place = shard.members - 1 - member; place < suggested) {
      members_.point(member) = space.suggestions[place];
    } else {
      Random random = search_stream(options.seed, 0, member, Stream::Draw);
      draw(member, random, spread.value_or(member - guesses < near ? near_spread : 1));
    }
  }
}

void ShardedPopulation::draw_afresh() {
  const SearchOptions& options = coordinator_.options();
  const Shard& shard = members_.shard;
  const double usual = common_spread(options).value_or(opening_starts_ > 0 ? near_spread : 1);
  const double spread = is_informative(coordinator_.best_loss()) ? usual : 1;
  best_before_rebuild_ = HUGE_VAL;
  if (coordinator_.rough_error().is_unbiased()) coordinator_.set_scoring(Scoring::kRough);
  coordinator_.attempt([&] {
    for (int member = shard.first(); member < shard.end(); ++member) {
      Random random = search_stream(options.seed, coordinator_.episode(), member, Stream::Draw);
      draw(member, random, spread);
    }
  });
}

void ShardedPopulation::rebuild(const ScoredPoint& centre) {
  const SearchOptions& options = coordinator_.options();
  const Shard& shard = members_.shard;
  const double spread = std::min(rebuilt_spreads.at(rebuilds_++ % rebuilt_spreads.size()),
                                 options.spread.value_or(1));
  best_before_rebuild_ = centre.loss;
  coordinator_.attempt([&] {
    for (int member = shard.first(); member < shard.end(); ++member) {
      Point& point = members_.point(member);
      if (member == 0) {
        point = centre.point;
        continue;
      }
      Random random = search_stream(options.seed, coordinator_.episode(), member, Stream::Draw);
      draw_near(coordinator_.problem(), centre.point, spread, random, point);
    }
  });
}

void ShardedPopulation::end_shelved_start() {
  if (has_shelved_start()) coordinator_.record_end(shelved_.loss);
  shelved_ = {{}, HUGE_VAL};
}

void ShardedPopulation::renew(Fate fate) {
  if (fate == Fate::kRebuilt) {
    fruitless_rebuilds_ = fruitless_populations();
    return rebuild(fetch_best());
  }
  rebuilds_ = fruitless_rebuilds_ = 0;
  if (opening_starts_ > 0) --opening_starts_;
  if (best_loss() < shelved_.loss) end_shelved_start();
  if (fate == Fate::kShelved) {
    shelved_ = fetch_best();
  } else {
    coordinator_.record_end(best_loss());
  }
  fruitless_before_ = fruitless_starts();
  best_before_redraw_ = std::min(best_before_redraw_, best_loss());
  if (!has_shelved_start() || is_scouting()) return draw_afresh();
  rebuild(std::exchange(shelved_, {{}, HUGE_VAL}));
}

/// A number of episodes may be raised later, and so must not steer the search.
bool ShardedPopulation::is_scouting() const {
  if (opening_starts_ > 0) return true;
  const SearchOptions& options = coordinator_.options();
  return !options.episodes && !options.is_warm && share_spent() >= scouting_from &&
         share_spent() < scouting_until && fruitless_before_ < most_fruitless_starts;
}

double ShardedPopulation::share_spent() const {
  return static_cast<double>(episodes_) /
         static_cast<double>(coordinator_.options().method->episodes);
}

ShardedPopulation::Fate ShardedPopulation::fate() const {
  const auto [best, worst] = std::ranges::minmax(members_.losses);
  const double lag = relative_gain(best, best_before_redraw_);
  const bool is_slow = pace_.last_lap() < slow_pace;
  if (is_slow && laps_to_catch_up * pace_.last_lap() < lag && lag > distinct_gap) {
    return Fate::kEnds;
  }
  // The leader is given longer and more tries, as its digits will be reported.
  if (relative_gain(worst, best) < collapsed_gap || pace_.has_stalled(lag <= 0 ? 2 : 1)) {
    const int tries =
        lag < -PopulationPace::kLeastGain ? static_cast<int>(rebuilt_spreads.size()) : 1;
    return is_informative(best) && fruitless_populations() < tries ? Fate::kRebuilt : Fate::kEnds;
  }
  if (!is_slow || !is_scouting()) return Fate::kGoesOn;
  if (has_shelved_start()) return lag < 0 ? Fate::kShelved : Fate::kEnds;
  // One that follows a finished start may yet confirm it.
  return lag < -distinct_gap ? Fate::kShelved : Fate::kGoesOn;
}

int ShardedPopulation::fruitless_populations() const {
  const double gain = relative_gain(best_before_rebuild_, best_loss());
  return gain > PopulationPace::kLeastGain ? 0 : fruitless_rebuilds_ + 1;
}

int ShardedPopulation::fruitless_starts() const {
  const double gain = relative_gain(best_before_redraw_, best_loss());
  return gain > PopulationPace::kLeastGain ? 0 : fruitless_before_ + 1;
}

std::string_view ShardedPopulation::ending() const {
  const SearchOptions& options = coordinator_.options();
  const bool may_end =
      !options.episodes && !has_shelved_start() && is_informative(coordinator_.best_loss());
  if (!may_end || fate() != Fate::kEnds) return {};
  if (options.is_warm) return "found nothing better nearby";
  if (share_spent() < least_share_spent || fruitless_starts() < most_fruitless_starts) return {};
  return "further starts found nothing better";
}

SearchResult ShardedPopulation::evolve(PopulationMethod& method) {
  pace_ = PopulationPace(method.episodes_per_sweep());
  episodes_ = coordinator_.episode() - 1;
  if (!coordinator_.is_resumed()) method.start();
  coordinator_.keep({[&](const Archive& archive) {
                       keep(archive);
                       method.keep(archive);
                     },
                     [&](const Archive& archive, int member) {
                       archive.keep("point", members_.point(member));
                       method.keep_member(archive, member);
                     }});
  for (bool more = coordinator_.goes_on(ending()); more;) {
    if (const Fate due = fate(); due == Fate::kGoesOn) {
      method.step();
    } else {
      renew(due);
      coordinator_.score(members_.shard, members_.points, members_.losses);
      pace_ = PopulationPace(method.episodes_per_sweep());
      method.start();
    }
    pace_.record(members_.losses);
    ++episodes_;
    turn_exact_in_time();
    const SearchOptions& options = coordinator_.options();
    more = coordinator_.close_episode(
        ending(), static_cast<double>(episodes_) /
                      std::max(usual_episodes(options), kOverrun * static_cast<double>(episodes_)));
  }
  end_shelved_start();
  const bool is_rough = coordinator_.scoring() == Scoring::kRough;
  coordinator_.record_end(is_rough ? coordinator_.rough_error().without_bias(best_loss())
                                   : best_loss());
  return coordinator_.finish();
}

}  // namespace qestim::detail
