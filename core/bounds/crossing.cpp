#include "core/bounds/crossing.hpp"

#include <numbers>

#include "core/bounds/checks.hpp"

namespace qestim {
namespace {

/// How far a figure still is from its target: zero or less once it is there.
using Shortfall = std::function<double(double time)>;

double bisect_crossing(const Shortfall& shortfall, double before, double after) {
  for (int halving = 0; halving < 120 && after - before > 1e-11 * after; ++halving) {
    const double middle = (before + after) / 2;
    (shortfall(middle) <= 0 ? after : before) = middle;
  }
  return after;
}

/// Follows a dip of the shortfall by golden sections, and stops at any time that reaches zero.
std::optional<double> time_in_dip(const Shortfall& shortfall, double first, double last) {
  double inner = last - (last - first) / std::numbers::phi;
  double least = shortfall(inner);
  for (int section = 0; section < 30 && least > 0; ++section) {
    const double mirror = first + last - inner;
    const double value = shortfall(mirror);
    if (value < least) {
      (mirror > inner ? first : last) = inner;
      inner = mirror;
      least = value;
    } else {
      (mirror > inner ? last : first) = mirror;
    }
  }
  return least <= 0 ? std::optional(inner) : std::nullopt;
}

}  // namespace

std::optional<double> target_time(const std::function<double(double)>& figure, double target,
                                  double duration, Index steps) {
  detail::require(std::isfinite(target) && std::isfinite(duration) && duration >= 0 && steps > 0,
                  "a target time needs a finite target, a finite duration and at least one step");
  const double start = figure(0);
  if (std::abs(start - target) <= 1e-13 * std::abs(target)) return 0.0;
  constexpr double kFar = std::numeric_limits<double>::infinity();
  // Until the figure has a value, nobody knows from which side it comes.
  double side = std::isnan(start) ? 0 : std::copysign(1.0, start - target);
  const Shortfall shortfall = [&](double time) {
    const double value = figure(time);
    if (std::isnan(value)) return kFar;
    if (side == 0) side = std::copysign(1.0, value - target);
    return side * (value - target);
  };
  const auto time = [&](Index k) {
    return duration *
           (static_cast<double>(std::clamp<Index>(k, 0, steps)) / static_cast<double>(steps));
  };
  double before = kFar;
  double middle = std::isnan(start) ? kFar : std::abs(start - target);
  for (Index k = 1; k <= steps + 1; ++k) {
    const double after = k <= steps ? shortfall(time(k)) : kFar;
    if (after <= 0) return bisect_crossing(shortfall, time(k - 1), time(k));
    // A smooth dip goes below its lowest sample by less than its neighbours stand above it.
    if (middle < before && middle <= after && 2 * middle < std::max(before, after)) {
      if (const auto reached = time_in_dip(shortfall, time(k - 2), time(k))) {
        return bisect_crossing(shortfall, time(k - 2), *reached);
      }
    }
    before = middle;
    middle = after;
  }
  return std::nullopt;
}

}  // namespace qestim
