#include "core/optimizers/population_pace.hpp"

#include <algorithm>
#include <vector>

#include "core/numerics/archive.hpp"
#include "core/optimizers/points.hpp"

namespace qestim::detail {

double median_loss(std::span<const double> losses) {
  std::vector<double> ranked(losses.begin(), losses.end());
  const auto median = ranked.begin() + std::ssize(ranked) / 2;
  std::ranges::nth_element(ranked, median);
  return *median;
}

void PopulationPace::record(std::span<const double> losses) {
  const Level now{std::ranges::min(losses), median_loss(losses)};
  const auto gain_since = [&](const Level& then) {
    return std::max(relative_gain(then.best, now.best), relative_gain(then.median, now.median));
  };
  ++idle_;
  if (gain_since(at_progress_) > kLeastGain) {
    at_progress_ = now;
    idle_ = 0;
  }
  if (age_ % lap_ == 0) {
    if (age_ > 0) last_lap_ = gain_since(at_lap_);
    at_lap_ = now;
  }
  ++age_;
}

void PopulationPace::restart() {
  PopulationPace fresh;
  fresh.lap_ = lap_;
  *this = fresh;
}

bool PopulationPace::has_stalled(double laps) const {
  constexpr std::int64_t kLapsOfLife = 7;
  const std::int64_t lap = std::max(lap_, (age_ - idle_) / kLapsOfLife);
  return static_cast<double>(idle_) > laps * static_cast<double>(lap);
}

void PopulationPace::keep(const Archive& archive) {
  constexpr std::int64_t kMostEpisodes = std::int64_t{1} << 32U;
  archive.keep("age", age_, kMostEpisodes);
  archive.keep("idle", idle_, age_);
  archive.keep("best_at_progress", at_progress_.best);
  archive.keep("median_at_progress", at_progress_.median);
  archive.keep("best_at_lap", at_lap_.best);
  archive.keep("median_at_lap", at_lap_.median);
  archive.keep("last_lap", last_lap_);
}

}  // namespace qestim::detail
