#include "core/optimizers/multistart.hpp"

#include <algorithm>
#include <cmath>

#include "core/numerics/archive.hpp"
#include "core/optimizers/points.hpp"

namespace qestim::detail {
namespace {

/// A start is hopeless if so many spans at its present pace would not bring it to the lead.
constexpr double race_patience = 20;
/// A start that would win by less than this has found the leader's optimum.
constexpr double race_margin = 1e-6;
/// From this round on, the field shrinks in proportion to the rounds, whatever its pace. On thirty
/// noisy problems, waiting six times as long missed as many optima, at twice the cost.
constexpr std::int64_t race_full_field = 10;
/// So many share a vector's lanes, and cost little more than one.
constexpr std::int64_t race_least_field = 4;
/// A race is decided once so many starts have ended at the lead, and no more than one in so many
/// still runs. A thousand ranks would wait for those few.
constexpr std::int64_t race_decided = 256;

}  // namespace

double start_spread(int index) {
  constexpr std::array spreads = {0.3, 1.0, 0.1, 1.0};
  return spreads.at(index % spreads.size());
}

bool agrees(double loss, double best) { return relative_gain(loss, best) <= kAgreement; }

double walk_episodes(double curved_directions) {
  return std::min(50 + 1.5 * curved_directions, 800.0);
}

StartRace::StartRace(int starts) { history_.fill(std::vector<double>(starts)); }

double StartRace::evaluations(double running, double from, double to, int ranks) {
  const auto full = static_cast<double>(race_full_field);
  double sum = 0;
  for (double round = from; round < to;) {
    const double rounds = std::min(to - round, 1 + std::floor(round / full));
    const double field = running * std::max(from, full) / std::max(round + rounds, full);
    sum += rounds * std::ceil(std::max(1.0, field) / ranks);
    round += rounds;
  }
  return sum;
}

void StartRace::record(std::span<const double> best_losses) {
  std::ranges::copy(best_losses, history_.at(++rounds_ % (window + 1)).begin());
}

void StartRace::rebase(int start, double exact) {
  const double ratio = exact / loss(start);
  for (auto& past : history_) past[start] = std::isnormal(ratio) ? past[start] * ratio : HUGE_VAL;
}

double StartRace::loss(int start, int rounds_ago) const {
  return history_.at((rounds_ - rounds_ago) % (window + 1))[start];
}

double StartRace::recent_gain(int start, int rounds) const {
  return rounds_ > rounds ? relative_gain(loss(start, rounds), loss(start)) : HUGE_VAL;
}

void StartRace::prune(std::vector<char>& running) const {
  if (rounds_ < race_full_field) return;
  const std::vector<double>& losses = history_.at(rounds_ % (window + 1));
  const auto starts = static_cast<int>(losses.size());
  const auto leader = static_cast<int>(std::ranges::min_element(losses) - losses.begin());
  // Until some start has a value, none is behind.
  if (!std::isnormal(loss(leader))) return;
  std::int64_t ended_at_lead = 0;
  for (int start = 0; start < starts; ++start) {
    const bool is_at_lead = relative_gain(loss(start), loss(leader)) < kDistinctEnds;
    if (running[start] == 0 && is_at_lead) ++ended_at_lead;
  }
  const bool is_decided =
      ended_at_lead >= race_decided && race_decided * std::ranges::count(running, 1) <= starts;
  // Then only a start that is about to take the lead goes on.
  const double patience = is_decided ? 1 : race_patience;
  const int span =
      is_decided ? interval : static_cast<int>(std::min<std::int64_t>(window, rounds_ / 2));
  // By where another such span would bring them.
  std::vector<std::pair<double, int>> rivals;
  for (int start = 0; start < starts; ++start) {
    if (running[start] == 0 || start == leader) continue;
    const double gap = relative_gain(loss(start), loss(leader));
    const double gain = recent_gain(start, span);
    if (patience * gain < gap + race_margin) {
      running[start] = 0;
    } else {
      rivals.emplace_back(gap - gain, start);
    }
  }
  const std::int64_t places =
      std::max(race_least_field, starts * race_full_field / rounds_) - running[leader];
  if (places >= std::ssize(rivals)) return;
  std::ranges::nth_element(rivals, rivals.begin() + places);
  for (const auto& dropped : std::span(rivals).subspan(places)) running[dropped.second] = 0;
}

void StartRace::keep(const Archive& archive) {
  archive.keep("rounds", rounds_);
  for (int ago = 0; ago <= std::min<std::int64_t>(window, rounds_); ++ago) {
    archive.within("ago", ago).keep("best_losses", history_.at((rounds_ - ago) % (window + 1)));
  }
}

}  // namespace qestim::detail
