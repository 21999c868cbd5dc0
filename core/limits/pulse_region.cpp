#include "core/limits/pulse_region.hpp"

#include <algorithm>

namespace qestim::detail {
namespace {

bool is_bounded_anywhere(Interval bounds) {
  return std::isfinite(bounds.lower) || std::isfinite(bounds.upper);
}

/// The squared length of the amplitudes on the way from the weakest to the present ones.
class WayToAmplitudes {
 public:
  void add(double weakest, double amplitude) {
    start_ += weakest * weakest;
    cross_ += weakest * (amplitude - weakest);
    rest_ += (amplitude - weakest) * (amplitude - weakest);
    end_ += amplitude * amplitude;
  }

  /// The share of the way that is left if `most` is broken; else 1.
  [[nodiscard]] double share_within(double most, double margin) const {
    if (end_ <= most) return 1;
    const double room = most - start_;
    if (!(room > 0)) return 0;
    const double share = room / (cross_ + std::sqrt(cross_ * cross_ + rest_ * room));
    return (1 - margin) * std::min(share, 1.0);
  }

 private:
  double start_ = 0;
  double cross_ = 0;
  double rest_ = 0;
  double end_ = 0;
};

}  // namespace

PulseRegion::PulseRegion(std::vector<Interval> bounds, PulseLimits limits, Index segments)
    : bounds_(std::move(bounds)), limits_(std::move(limits)), segments_(segments) {
  if (limits_.splines > segments) limits_.splines = 0;
  if (segments <= 2) limits_.zero_ends = false;
  if (limits_.splines > 0) spline_.emplace(limits_.splines, segments, limits_.zero_ends);
  has_local_limits_ =
      !limits_.radii.empty() || (spline_ && std::ranges::any_of(bounds_, is_bounded_anywhere));
}

Interval PulseRegion::box(Index control, Index column) const {
  if (limits_.zero_ends && (column == 0 || column == columns() - 1)) return {0, 0};
  const Interval bounds = bounds_[control];
  return spline_ && bounds.lower < bounds.upper ? Interval{-HUGE_VAL, HUGE_VAL} : bounds;
}

void PulseRegion::store_in_box(std::span<double> variables) const {
  const Index count = columns();
  for (Index control = 0; control < operators(); ++control) {
    const std::span<double> row = variables.subspan(control * count, count);
    const auto [lower, upper] = box(control, count / 2);
    for (double& value : row) value = std::clamp(value, lower, upper);
    if (limits_.zero_ends) row.front() = row.back() = 0;
  }
}

double PulseRegion::amplitude(std::span<const double> variables, Index control,
                              Index segment) const {
  if (!spline_) return variables[control * segments_ + segment];
  const double* const row = &variables[control * limits_.splines];
  const Spline::Sample& sample = (*spline_)[segment];
  const double value = sample.of(row, weakest(control));
  const double inside = std::clamp(value, bounds_[control].lower, bounds_[control].upper);
  if (inside == value) return value;
  // Rounding takes no sample past a bound.
  double size = std::abs(inside);
  for (Index j = 0; j < Spline::kOrder; ++j) {
    size += sample.weights[j] * std::abs(row[sample.first + j]);
  }
  return std::abs(value - inside) <= 1e-14 * size ? inside : value;
}

std::vector<double> PulseRegion::sample(std::span<const double> variables) const {
  std::vector<double> pulse(operators() * segments_);
  for (Index control = 0; control < operators(); ++control) {
    for (Index s = 0; s < segments_; ++s) {
      pulse[control * segments_ + s] = amplitude(variables, control, s);
    }
  }
  return pulse;
}

void PulseRegion::pull_back(std::span<const double> by_pulse, std::span<double> gradient) const {
  if (!spline_) {
    std::ranges::copy(by_pulse, gradient.begin());
    return;
  }
  std::ranges::fill(gradient, 0.0);
  for (Index control = 0; control < operators(); ++control) {
    for (Index s = 0; s < segments_; ++s) {
      (*spline_)[s].add_to(&gradient[control * columns()], by_pulse[control * segments_ + s]);
    }
  }
}

void PulseRegion::fit(const Pulse& pulse, std::span<double> variables) const {
  if (!spline_) std::ranges::copy(amplitudes(pulse), variables.begin());
  for (Index control = 0; spline_ && control < operators(); ++control) {
    spline_->fit(amplitudes(pulse).subspan(control * segments_, segments_), weakest(control),
                 variables.subspan(control * columns(), columns()));
  }
  store_in_box(variables);
}

// For a spline this is a sweep of Kaczmarz's method, which leaves a little to do.
bool PulseRegion::confine_each_segment(std::span<double> variables, double margin) const {
  bool has_moved = false;
  const auto set = [&](Index control, Index segment, double from, double to) {
    if (from == to) return;
    has_moved = true;
    if (!spline_) {
      variables[control * segments_ + segment] = to;
      return;
    }
    const Spline::Sample& sample = (*spline_)[segment];
    double square = 0;
    for (const double weight : sample.weights) square += weight * weight;
    sample.add_to(&variables[control * columns()], (to - from) / square);
  };
  for (Index s = 0; s < segments_; ++s) {
    for (Index control = 0; spline_ && control < operators(); ++control) {
      if (!is_bounded_anywhere(bounds_[control])) continue;
      const double value = amplitude(variables, control, s);
      set(control, s, value, std::clamp(value, bounds_[control].lower, bounds_[control].upper));
    }
    for (const auto& [controls, limit] : limits_.radii) {
      WayToAmplitudes way;
      for (const Index control : controls)
        way.add(weakest(control), amplitude(variables, control, s));
      const double share = way.share_within(limit * limit, margin);
      for (std::size_t k = 0; share < 1 && k < controls.size(); ++k) {
        const double value = amplitude(variables, controls[k], s);
        set(controls[k], s, value, std::lerp(weakest(controls[k]), value, share));
      }
    }
  }
  return has_moved;
}

// The weakest pulse may lie on a bound, so this blends with one whose every sample is inside.
bool PulseRegion::blend_into_bounds(std::span<double> variables, double margin) const {
  bool has_moved = false;
  for (Index control = 0; spline_ && control < operators(); ++control) {
    const auto [lower, upper] = bounds_[control];
    if (!is_bounded_anywhere(bounds_[control]) || lower == upper) continue;
    const std::span<double> row = variables.subspan(control * columns(), columns());
    double spread = 0;
    for (const double value : row) spread = std::max(spread, std::abs(value - weakest(control)));
    spread = std::min(spread, upper / 2 - lower / 2);
    const double middle = std::max(lower + spread, std::min(weakest(control), upper - spread));
    double share = 1;
    for (Index s = 0; s < segments_; ++s) {
      const double value = amplitude(variables, control, s);
      if (value >= lower && value <= upper) continue;
      double inner = 0;
      for (const double weight : (*spline_)[s].weights) inner += weight * middle;
      const double room = (std::clamp(value, lower, upper) - inner) / (value - inner);
      share = std::min(share, (1 - margin) * std::clamp(room, 0.0, 1.0));
    }
    if (share == 1) continue;
    has_moved = true;
    for (double& value : row) value = std::lerp(middle, value, share);
    if (limits_.zero_ends) row.front() = row.back() = 0;
  }
  return has_moved;
}

// No amplitude grows on the way to the weakest pulse, so this breaks no other limit.
bool PulseRegion::weaken(std::span<double> variables, double duration, double margin) const {
  const bool checks_radii = spline_ && !limits_.radii.empty();
  if (!checks_radii && !limits_.has_energy()) return false;
  const std::vector<double> pulse = sample(variables);
  WayToAmplitudes whole;
  for (Index control = 0; limits_.has_energy() && control < operators(); ++control) {
    const double least = weakest(control);
    for (Index s = 0; s < segments_; ++s) whole.add(least, pulse[control * segments_ + s]);
  }
  double share = whole.share_within(limits_.energy * double(segments_) / duration, margin);
  for (Index s = 0; checks_radii && s < segments_; ++s) {
    for (const auto& [controls, limit] : limits_.radii) {
      WayToAmplitudes way;
      for (const Index control : controls)
        way.add(weakest(control), pulse[control * segments_ + s]);
      share = std::min(share, way.share_within(limit * limit, margin));
    }
  }
  for (Index control = 0; share < 1 && control < operators(); ++control) {
    const double least = weakest(control);
    for (double& value : variables.subspan(control * columns(), columns())) {
      value = least + share * (value - least);
    }
  }
  return share < 1;
}

void PulseRegion::confine(std::span<double> variables, double duration) const {
  if (limits_.is_empty()) return;
  store_in_box(variables);
  // Enough that another order of summation finds no excess either.
  constexpr double kLeastMargin = 4e-15;
  constexpr int kSweeps = 3;
  for (int sweep = 0; has_local_limits_ && sweep < kSweeps; ++sweep) {
    if (confine_each_segment(variables, kLeastMargin)) continue;
    if (!limits_.has_energy()) return;
    break;
  }
  // Only rounding calls for a second turn.
  for (int turn = 0; turn < 8; ++turn) {
    const double margin = std::ldexp(kLeastMargin, 2 * turn);
    const bool has_blended = blend_into_bounds(variables, margin);
    if (!weaken(variables, duration, margin) && !has_blended) break;
  }
  store_in_box(variables);
}

void PulseRegion::add_entries(Index control, Index segment, int first, double factor,
                              LinearLimits& rows) const {
  const auto start = static_cast<int>(first + control * columns());
  if (!spline_) return rows.entries.push_back({start + int(segment), factor});
  const Spline::Sample& sample = (*spline_)[segment];
  for (int j = 0; j < Spline::kOrder; ++j) {
    rows.entries.push_back({start + int(sample.first) + j, factor * sample.weights[j]});
  }
}

// Each length is taken as it is and not squared, as one step then takes a point onto its sphere.
void PulseRegion::linearise(std::span<const double> variables, int first, double duration,
                            std::span<const LinearLimits::Entry> by_duration,
                            LinearLimits& rows) const {
  const std::vector<double> pulse = sample(variables);
  for (Index k = 0; k < std::ssize(variables); ++k) {
    rows.places[first + k] = first + int(k % columns() * operators() + k / columns());
  }
  for (Index control = 0; spline_ && control < operators(); ++control) {
    const auto [lower, upper] = bounds_[control];
    if (!is_bounded_anywhere(bounds_[control]) || lower == upper) continue;
    for (Index s = 0; s < segments_; ++s) {
      add_entries(control, s, first, 1, rows);
      rows.end_row(lower - pulse[control * segments_ + s], upper - pulse[control * segments_ + s]);
    }
  }
  for (const auto& [controls, limit] : limits_.radii) {
    for (Index s = 0; s < segments_; ++s) {
      double square = 0;
      for (const Index control : controls) square += std::pow(pulse[control * segments_ + s], 2);
      const double length = std::sqrt(square);
      for (std::size_t k = 0; length > 0 && k < controls.size(); ++k) {
        add_entries(controls[k], s, first, pulse[controls[k] * segments_ + s] / length, rows);
      }
      rows.end_row(-HUGE_VAL, limit - length);
    }
  }
  if (!limits_.has_energy()) return;
  double square = 0;
  for (const double value : pulse) square += value * value;
  const double length = std::sqrt(square);
  const double limit = std::sqrt(limits_.energy * double(segments_) / duration);
  std::vector<double> slopes(variables.size());
  pull_back(pulse, slopes);
  for (int k = 0; length > 0 && k < std::ssize(slopes); ++k) {
    rows.entries.push_back({first + k, slopes[k] / length});
  }
  for (const auto [variable, slope] : by_duration) {
    rows.entries.push_back({variable, slope * limit / (2 * duration)});
  }
  rows.end_row(-HUGE_VAL, limit - length, true);
}

}  // namespace qestim::detail
