#pragma once

#include <optional>

#include "core/limits/pulse_limits.hpp"
#include "core/limits/spline.hpp"
#include "core/numerics/linear_limits.hpp"

namespace qestim::detail {

/// The pulses that meet their bounds and limits: a convex set of variables, which are the spline
/// coefficients or else the amplitudes, operator by operator. The limits hold for the samples
/// alone, so a coefficient may lie beyond them.
class PulseRegion {
 public:
  /// The weakest pulse within `bounds` must meet `limits`. Those of its shape that need more
  /// segments are dropped.
  PulseRegion(std::vector<Interval> bounds, PulseLimits limits, Index segments);

  [[nodiscard]] const PulseLimits& limits() const { return limits_; }
  [[nodiscard]] Index operators() const { return std::ssize(bounds_); }
  [[nodiscard]] Index segments() const { return segments_; }
  /// The variables of each operator.
  [[nodiscard]] Index columns() const { return spline_ ? limits_.splines : segments_; }
  /// The bounds of one variable.
  [[nodiscard]] Interval box(Index control, Index column) const;
  /// Whether it is less than that box.
  [[nodiscard]] bool is_cut() const { return has_local_limits_ || limits_.has_energy(); }

  [[nodiscard]] std::vector<double> sample(std::span<const double> variables) const;
  void pull_back(std::span<const double> by_pulse, std::span<double> gradient) const;
  /// The variables in the box whose pulse is nearest.
  void fit(const Pulse& pulse, std::span<double> variables) const;

  /// Leaves variables that lie in it as they are, and moves others to a place near by that does.
  void confine(std::span<double> variables, double duration) const;
  /// Appends its rows, for variables that start at `first`. `by_duration` has the derivatives of
  /// the duration by other variables.
  void linearise(std::span<const double> variables, int first, double duration,
                 std::span<const LinearLimits::Entry> by_duration, LinearLimits& rows) const;

 private:
  /// The amplitude nearest to zero within the bounds.
  [[nodiscard]] double weakest(Index control) const {
    return std::clamp(0.0, bounds_[control].lower, bounds_[control].upper);
  }
  [[nodiscard]] double amplitude(std::span<const double> variables, Index control,
                                 Index segment) const;
  void store_in_box(std::span<double> variables) const;
  /// Appends the derivatives of `factor` times an amplitude.
  void add_entries(Index control, Index segment, int first, double factor,
                   LinearLimits& rows) const;

  // Each aims for so much less than a limit, relatively, and tells whether it moved anything.
  bool confine_each_segment(std::span<double> variables, double margin) const;
  bool blend_into_bounds(std::span<double> variables, double margin) const;
  bool weaken(std::span<double> variables, double duration, double margin) const;

  std::vector<Interval> bounds_;
  PulseLimits limits_;
  Index segments_;
  std::optional<Spline> spline_;
  /// Whether a segment has limits that the box does not keep.
  bool has_local_limits_;
};

}  // namespace qestim::detail
