#pragma once

#include "core/generator/schedule.hpp"

// From df/dw_kp back to the varied values. The weights of a step follow them through the samples of
// the g_k, and through its two ends. An end that lies at an edge moves with that edge, and any
// other keeps its share of the duration. So the gradient is that of the very steps that were taken.

namespace qestim::detail {

/// The times that a schedule was laid out on.
struct TimeFrame {
  double duration;
  /// Their ends are no edges, even where one lies there.
  Index cells;
  /// Those that the schedule points to.
  std::span<const Generator::Kick> kicks;
  /// Of a wait. Its ends move by themselves, even where a cell's end or an edge lies there.
  std::optional<TimeSpan> ends = std::nullopt;
};

/// The derivatives of f by the times of a frame.
struct TimeSlopes {
  double duration = 0;
  double from = 0;
  double to = 0;

  void add(const TimeSlopes& other) {
    duration += other.duration;
    from += other.from;
    to += other.to;
  }
};

/// For a schedule that has its origins. `by_weights` is laid out as the weights are. Adds the share
/// of the functions of time to df/d(values).
[[nodiscard]] TimeSlopes pull_back_steps(const Generator& generator, const Schedule& schedule,
                                         const TimeFrame& frame, std::span<const double> by_weights,
                                         std::span<double> by_values);

}  // namespace qestim::detail
