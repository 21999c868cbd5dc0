#pragma once

#include <cmath>
#include <cstdint>
#include <span>

namespace qestim::detail {

class Archive;

/// The upper one of two in the middle.
[[nodiscard]] double median_loss(std::span<const double> losses);

/// How fast one population gains. A gain is the fraction by which its best or its median loss has
/// fallen, whichever is more: a good guess can lead for long while the others catch up.
class PopulationPace {
 public:
  /// Less is no progress.
  static constexpr double kLeastGain = 1e-4;

  /// In a sweep every member has one chance to move.
  explicit PopulationPace(int episodes_per_sweep = 1) : lap_(kSweepsPerLap * episodes_per_sweep) {}

  /// Takes the members' losses after an episode.
  void record(std::span<const double> losses);
  /// The gain of the last whole lap; infinite during the first.
  [[nodiscard]] double last_lap() const { return last_lap_; }
  /// Whether it has made no progress for so many laps; or for longer, if it was slow to get here.
  [[nodiscard]] bool has_stalled(double laps) const;
  /// Forgets all that it has recorded.
  void restart();
  void keep(const Archive& archive);

 private:
  static constexpr std::int64_t kSweepsPerLap = 20;

  struct Level {
    double best = HUGE_VAL;
    double median = HUGE_VAL;
  };

  std::int64_t lap_;
  /// Its episodes, and those of them since it last made progress.
  std::int64_t age_ = 0;
  std::int64_t idle_ = 0;
  Level at_progress_;
  Level at_lap_;
  double last_lap_ = HUGE_VAL;
};

}  // namespace qestim::detail
