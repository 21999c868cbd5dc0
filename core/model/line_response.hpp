#pragma once

#include <span>
#include <vector>

#include "core/numerics/types.hpp"

namespace qestim::detail {

/// What the line makes of a pulse: the amplitudes v that the system sees, from the u that are sent.
/// Pulses are row-major, operators x segments, and `length` is that of a segment.
class LineResponse {
 public:
  /// v = u.
  LineResponse() = default;
  /// v_s = a v_(s-1) + (1 - a) u_s with a = exp(-length / time_constant), from v = 0.
  explicit LineResponse(double time_constant) : time_constant_(time_constant) {}
  /// v_s = sum_k h_k u_(s-k).
  explicit LineResponse(std::vector<double> kernel) : kernel_(std::move(kernel)) {}

  [[nodiscard]] bool is_ideal() const { return time_constant_ == 0 && kernel_.empty(); }
  /// A bound on max |v| / max |u|.
  [[nodiscard]] double gain() const;
  /// The same line for a pulse on other segments.
  [[nodiscard]] LineResponse resampled(Index segments, Index new_segments) const;

  /// Turns u into v.
  void play(std::span<double> pulse, Index segments, double length) const;
  /// Turns df/dv into df/du, and returns df/d(length).
  double pull_back(std::span<const double> played, std::span<double> slopes, Index segments,
                   double length) const;

 private:
  double time_constant_ = 0;
  std::vector<double> kernel_;
};

}  // namespace qestim::detail
