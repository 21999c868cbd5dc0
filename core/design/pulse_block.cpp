#include "core/design/pulse_block.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "core/model/scales.hpp"

namespace qestim::detail {
namespace {

using std::numbers::pi;

/// Strong enough to turn the state several times over and to compete with the drift, but not to
/// turn it more than once in a segment, beyond which nothing new comes.
double natural_amplitude(const Model& model, const TurningRates& rates, std::size_t control) {
  const double drift_phase = rates.drift * model.duration;
  const double phase = std::min(std::max(8 * pi, drift_phase), pi * model.segments);
  return phase / (rates.controls[control] * model.duration);
}

PulseBlock::Range useful_range(Interval bounds, double natural, double largest_guess) {
  constexpr double kVeryWide = 4;
  const double half_width = bounds.upper / 2 - bounds.lower / 2;
  const bool is_bounded = half_width > 0 && std::isfinite(half_width);
  // An operator that does nothing has no natural amplitude; any will do.
  if (!std::isfinite(natural)) natural = is_bounded ? half_width : 1;
  natural = std::max(natural, largest_guess);
  if (is_bounded && half_width <= kVeryWide * natural) {
    return {bounds, bounds.lower / 2 + bounds.upper / 2, half_width};
  }
  return {bounds, std::clamp(0.0, bounds.lower, bounds.upper), natural};
}

void draw_steps(Random& random, std::size_t pieces, std::span<double> shape) {
  for (std::size_t piece = 0; piece < pieces; ++piece) {
    std::fill(shape.begin() + piece * shape.size() / pieces,
              shape.begin() + (piece + 1) * shape.size() / pieces, 2 * random.uniform() - 1);
  }
}

/// Straight lines between random values.
void draw_ramps(Random& random, std::size_t pieces, std::span<double> shape) {
  Point knots(pieces + 1);
  for (double& knot : knots) knot = 2 * random.uniform() - 1;
  for (std::size_t k = 0; k < shape.size(); ++k) {
    const double place = (k + 0.5) * pieces / shape.size();
    const auto knot = static_cast<std::size_t>(place);
    shape[k] = std::lerp(knots[knot], knots[knot + 1], place - knot);
  }
}

double reflect_into(Interval bounds, double value) {
  if (value < bounds.lower) value = 2 * bounds.lower - value;
  if (value > bounds.upper) value = 2 * bounds.upper - value;
  return std::clamp(value, bounds.lower, bounds.upper);
}

}  // namespace

PulseBlock::PulseBlock(const Model& model, const std::vector<Interval>& bounds, const Pulse& first)
    : segments_(model.segments) {
  const TurningRates rates = turning_rates(model);
  for (std::size_t k = 0; k < bounds.size(); ++k) {
    ranges_.push_back(useful_range(bounds[k], natural_amplitude(model, rates, k),
                                   first.row(k).cwiseAbs().maxCoeff()));
  }
}

void PulseBlock::resample(std::span<const double> other, std::span<double> variables) const {
  const Index rows = std::ssize(ranges_);
  const Pulse pulse =
      detail::resample(Pulse::Map(other.data(), rows, std::ssize(other) / rows), Index(segments_));
  std::ranges::copy(amplitudes(pulse), variables.begin());
}

void PulseBlock::extend(SearchSpace& space) const {
  for (const Range& range : ranges_) {
    space.lower.insert(space.lower.end(), segments_, range.bounds.lower);
    space.upper.insert(space.upper.end(), segments_, range.bounds.upper);
    space.scale.insert(space.scale.end(), segments_, range.reach);
  }
}

void PulseBlock::draw(Random& random, double spread, std::span<const double> first,
                      std::span<double> variables) const {
  const int kind = random.below(3);
  const bool is_rough = kind == 0 || segments_ <= 8;
  const auto pieces =
      is_rough ? segments_ : static_cast<std::size_t>(std::pow(segments_ / 2.0, random.uniform()));
  const double strength = std::pow(0.1, random.uniform());
  for (std::size_t row = 0; row < ranges_.size(); ++row) {
    const Range& range = ranges_[row];
    const auto shape = variables.subspan(row * segments_, segments_);
    (is_rough || kind == 1 ? draw_steps : draw_ramps)(random, pieces, shape);
    for (std::size_t k = 0; k < segments_; ++k) {
      const double anywhere = range.centre + strength * range.reach * shape[k];
      shape[k] =
          reflect_into(range.bounds, std::lerp(first[row * segments_ + k], anywhere, spread));
    }
  }
}

Pulse resample(const Pulse& pulse, Index segments) {
  // Time counts in units of 1 / (old segments x new segments), so that overlaps are whole numbers.
  const Index old_segments = pulse.cols();
  Pulse result = Pulse::Zero(pulse.rows(), segments);
  for (Index k = 0; k < segments; ++k) {
    const Index begin = k * old_segments;
    const Index end = begin + old_segments;
    for (Index j = begin / segments; j * segments < end; ++j) {
      const Index overlap = std::min(end, (j + 1) * segments) - std::max(begin, j * segments);
      result.col(k) += pulse.col(j) * (static_cast<double>(overlap) / old_segments);
    }
  }
  // A mean can round past the bound that all its terms sit on.
  for (Index row = 0; row < pulse.rows(); ++row) {
    result.row(row) =
        result.row(row).cwiseMax(pulse.row(row).minCoeff()).cwiseMin(pulse.row(row).maxCoeff());
  }
  return result;
}

}  // namespace qestim::detail
