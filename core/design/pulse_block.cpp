#include "core/design/pulse_block.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "core/model/scales.hpp"

namespace qestim::detail {
namespace {

using std::numbers::pi;

/// So few that each amplitude counts by itself.
constexpr std::size_t kFewSegments = 8;

/// `rate` is how fast the operator turns the state at unit amplitude.
PulseBlock::Range useful_range(const Model& model, const TurningRates& rates, double rate,
                               Interval bounds, double largest_guess) {
  const double half_width = bounds.upper / 2 - bounds.lower / 2;
  const bool is_bounded = half_width > 0 && std::isfinite(half_width);
  // Enough to turn the state several times over and to compete with the drift, but not to turn it
  // more than once in a segment, beyond which its values come round again.
  const double phase =
      std::min(std::max(8 * pi, rates.drift * model.duration), pi * model.segments);
  double natural = phase / (rate * model.duration);
  // An operator that does nothing has no natural amplitude; any will do.
  if (!std::isfinite(natural)) natural = is_bounded ? half_width : 1;
  const double one_radian = natural / phase;
  natural = std::max(natural, largest_guess);
  constexpr double kVeryWide = 4;
  if (is_bounded && half_width <= kVeryWide * natural) {
    return {bounds, bounds.lower / 2 + bounds.upper / 2, half_width, half_width, one_radian};
  }
  const double centre = std::clamp(0.0, bounds.lower, bounds.upper);
  const double matching = (2.5 * rates.drift + rates.wave) * model.duration * one_radian;
  const double farthest = std::max(bounds.upper - centre, centre - bounds.lower);
  return {bounds, centre, natural, std::max(natural, std::min(matching, farthest)), one_radian};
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

PulseBlock::PulseBlock(const Model& model, const std::vector<Interval>& bounds, const Pulse& first,
                       const PulseLimits& limits)
    : region_(bounds, limits, model.segments) {
  const TurningRates rates = turning_rates(model);
  // A pulse that spends all its energy is that strong for about a tenth of the time.
  const double affordable = 3 * std::sqrt(limits.energy / model.duration);
  for (Index k = 0; k < std::ssize(bounds); ++k) {
    Range& range = ranges_.emplace_back(
        useful_range(model, rates, model.response.gain() * rates.controls[k],
                     limits.narrowed(k, bounds[k]), first.row(k).cwiseAbs().maxCoeff()));
    if (!(affordable > 0 && affordable < range.wide_reach)) continue;
    range.centre = std::clamp(0.0, range.bounds.lower, range.bounds.upper);
    range.reach = std::min(range.reach, affordable);
    range.wide_reach = affordable;
  }
}

void PulseBlock::decode(std::span<const double> variables, DesignParts& parts) const {
  parts.pulse = variables;
  if (region_.limits().splines == 0) return;
  parts.samples = region_.sample(variables);
  parts.pulse = parts.samples;
}

void PulseBlock::resample(const Block& twin, std::span<const double> other,
                          std::span<double> variables) const {
  const PulseRegion& its = dynamic_cast<const PulseBlock&>(twin).region_;
  if (its.limits().splines > 0 && region_.limits().splines > 0) {
    return Block::resample(twin, other, variables);
  }
  const std::vector<double> samples = its.sample(other);
  const Pulse pulse = Pulse::Map(samples.data(), its.operators(), its.segments());
  region_.fit(detail::resample(pulse, region_.segments()), variables);
}

void PulseBlock::extend(SearchSpace& space) const {
  for (Index row = 0; row < region_.operators(); ++row) {
    for (Index column = 0; column < region_.columns(); ++column) {
      const auto [lower, upper] = region_.box(row, column);
      space.lower.push_back(lower);
      space.upper.push_back(upper);
      space.scale.push_back(ranges_[row].reach);
    }
  }
}

Pulse PulseBlock::draw_shapes(Random& random, std::size_t columns) const {
  const int kind = random.below(3);
  const bool is_rough = kind == 0 || columns <= kFewSegments;
  const auto pieces =
      is_rough ? columns : static_cast<std::size_t>(std::pow(columns / 2.0, random.uniform()));
  Pulse shapes(ranges_.size(), columns);
  for (Index row = 0; row < shapes.rows(); ++row) {
    (is_rough || kind == 1 ? draw_steps : draw_ramps)(random, pieces, {&shapes(row, 0), columns});
  }
  return shapes;
}

void PulseBlock::draw(Random& random, double spread, std::span<const double> first,
                      std::span<double> variables) const {
  const auto columns = static_cast<std::size_t>(region_.columns());
  const Pulse shapes = draw_shapes(random, columns);
  const double strength = std::pow(0.1, random.uniform());
  const bool fills_box = random.below(columns <= kFewSegments ? 2 : 8) == 0;
  for (std::size_t row = 0; row < ranges_.size(); ++row) {
    const Range& range = ranges_[row];
    const double size = fills_box ? range.wide_reach : strength * range.reach;
    for (std::size_t k = row * columns; k < (row + 1) * columns; ++k) {
      const double anywhere = range.centre + size * shapes.data()[k];
      variables[k] = reflect_into(range.bounds, std::lerp(first[k], anywhere, spread));
    }
  }
}

void clip(std::span<const PulseBlock::Range> ranges, Pulse& pulse) {
  for (Index row = 0; row < pulse.rows(); ++row) {
    const auto& [lower, upper] = ranges[row].bounds;
    pulse.row(row) = pulse.row(row).cwiseMax(lower).cwiseMin(upper);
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
