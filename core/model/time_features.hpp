#pragma once

#include <span>

#include "core/model/time_function.hpp"

// Where in time things happen. Nothing here relies on samples to find that out.

namespace qestim::detail {

/// Cuts time into stretches that are calm, each at least half as long as it could be.
class CalmWalk {
 public:
  struct Stretch {
    double end;
    /// False for the few roundings of time around a singular point.
    bool is_calm;
  };

  /// `functions` must outlive it.
  CalmWalk(std::span<const TimeFunction> functions, double duration, Watch watch);

  /// The stretch that starts at `from`. It ends by `limit`, before which there is no edge. At time
  /// zero, where rounding sets no bound, it is no shorter than `least` times the duration.
  [[nodiscard]] Stretch next(double from, double limit, double least = kLeastShare);
  /// Of the calm stretches hereabouts, before they are cut at a limit.
  [[nodiscard]] double length() const { return length_; }

  static constexpr double kLeastShare = 1e-18;

 private:
  std::span<const TimeFunction> functions_;
  double duration_;
  Watch watch_;
  /// At first no round share of the duration, as a period might be.
  double length_;
  /// The stretches to go before a longer one is tried.
  int wait_ = 1;
  /// The length of the stretches in a row that were not calm. They lengthen with it, so that
  /// a span in which a formula is only noise is soon crossed.
  double blind_ = 0;
};

/// Times spread over the open interval (0, duration), in step with no period.
[[nodiscard]] std::vector<double> sample_times(double duration, int count);

/// How far a train of very many pulses is followed.
enum class Follow { kFirstPulses, kAllPulses };

/// A time inside each of the function's pulses, flanks and gaps, however narrow. With kAllPulses,
/// throws InputError where there are millions.
[[nodiscard]] std::vector<double> landmarks(const TimeFunction& function, double duration,
                                            Follow follow);

/// The edges of all functions and the ends of their calm stretches, carriers aside, in rising order
/// from 0 to the duration.
[[nodiscard]] std::vector<double> feature_cuts(std::span<const TimeFunction> functions,
                                               double duration);

/// Times and weights for a rough integral over the duration, which misses no pulse.
[[nodiscard]] std::vector<std::pair<double, double>> rough_rule(
    std::span<const TimeFunction> functions, double duration);

/// Where to look at functions so as to know them: `count` sample times, as many of their landmarks,
/// and the landmarks at which each is extreme.
[[nodiscard]] std::vector<double> telling_times(std::span<const TimeFunction> functions,
                                                double duration, int count);

/// The length of the shortest calm stretch that does not end at an edge; infinite without one.
[[nodiscard]] double narrowest_feature(std::span<const TimeFunction> functions, double duration);

/// About how many calm stretches the duration has.
[[nodiscard]] double calm_stretch_count(std::span<const TimeFunction> functions, double duration,
                                        Watch watch = {});

/// How some functions repeat themselves. A period is 0 where there is none.
struct Periods {
  /// Of all of them, between their edges that do not repeat.
  double exact = 0;
  /// Of their fastest waves, and what looks past those.
  double carrier = 0;
  Watch envelope = {};
};

[[nodiscard]] Periods periods_of(std::span<const TimeFunction> functions);

}  // namespace qestim::detail
