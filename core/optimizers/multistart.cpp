#include "core/optimizers/multistart.hpp"

#include <algorithm>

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

}  // namespace

double start_spread(int index) {
  constexpr std::array spreads = {0.3, 1.0, 0.1, 1.0};
  return spreads.at(index % spreads.size());
}

bool agrees(double loss, double best) { return relative_gain(loss, best) <= kAgreement; }

Agreement agreement_of(std::span<const double> end_losses, double best) {
  return {std::ssize(end_losses),
          std::ranges::count_if(end_losses, [&](double loss) { return agrees(loss, best); })};
}

StartRace::StartRace(int starts) : history_(starts) {}

void StartRace::record(std::span<const double> best_losses) {
  ++rounds_;
  for (std::size_t start = 0; start < history_.size(); ++start) {
    history_[start].at(rounds_ % (window + 1)) = best_losses[start];
  }
}

void StartRace::rebase(int start, double exact) {
  const double ratio = exact / loss(start);
  for (double& past : history_[start]) past = std::isnormal(ratio) ? past * ratio : HUGE_VAL;
}

double StartRace::loss(int start, int rounds_ago) const {
  return history_[start].at((rounds_ - rounds_ago) % (window + 1));
}

double StartRace::recent_gain(int start, int rounds) const {
  return rounds_ > rounds ? relative_gain(loss(start, rounds), loss(start)) : HUGE_VAL;
}

void StartRace::prune(std::vector<char>& running) const {
  if (rounds_ < race_full_field) return;
  const int span = static_cast<int>(std::min<std::int64_t>(window, rounds_ / 2));
  const int starts = static_cast<int>(history_.size());
  int leader = 0;
  for (int start = 1; start < starts; ++start) {
    if (loss(start) < loss(leader)) leader = start;
  }
  // Until some start has a value, none is behind.
  if (!std::isnormal(loss(leader))) return;
  // By where another such span would bring them.
  std::vector<std::pair<double, int>> rivals;
  for (int start = 0; start < starts; ++start) {
    if (running[start] == 0 || start == leader) continue;
    const double gap = relative_gain(loss(start), loss(leader));
    const double gain = recent_gain(start, span);
    if (race_patience * gain < gap + race_margin) {
      running[start] = 0;
    } else {
      rivals.emplace_back(gap - gain, start);
    }
  }
  std::ranges::sort(rivals);
  const std::int64_t places = std::max(race_least_field, starts * race_full_field / rounds_);
  for (auto place = places - running[leader]; place < std::ssize(rivals); ++place) {
    running[rivals[place].second] = 0;
  }
}

void StartRace::keep(const Archive& archive) {
  archive.keep("rounds", rounds_);
  std::vector<double> losses(history_.size());
  for (int ago = 0; ago <= std::min<std::int64_t>(window, rounds_); ++ago) {
    const std::int64_t slot = (rounds_ - ago) % (window + 1);
    for (std::size_t k = 0; k < losses.size(); ++k) losses[k] = history_[k].at(slot);
    archive.within("ago", ago).keep("best_losses", losses);
    for (std::size_t k = 0; k < losses.size(); ++k) history_[k].at(slot) = losses[k];
  }
}

}  // namespace qestim::detail
