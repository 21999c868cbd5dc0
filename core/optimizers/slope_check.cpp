#include "core/optimizers/slope_check.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <numeric>
#include <tuple>

#include "core/numerics/types.hpp"

namespace qestim::detail {
namespace {

constexpr double kSlopeTolerance = 1e-5;
/// Differences that are less certain than this confirm nothing.
constexpr double kBlurredSlope = 1e-3;
/// In units of each variable's scale.
constexpr double kLongestDifference = 1e-2;
/// A slope below this share of the loss counts as flat, where only rounding is left to compare.
constexpr double kFlatSlope = 1e-5;

struct MeasuredSlope {
  double value = 0;
  double uncertainty = std::numeric_limits<double>::infinity();
};

double central_difference(Problem& problem, const Point& point, const Point& direction,
                          double step) {
  Point ahead = point;
  Point behind = point;
  for (std::size_t k = 0; k < point.size(); ++k) {
    ahead[k] += step * direction[k];
    behind[k] -= step * direction[k];
  }
  const std::array<std::span<const double>, 2> points{ahead, behind};
  std::array<double, 2> losses{};
  problem.evaluate(points, losses, {});
  return (losses[0] - losses[1]) / (2 * step);
}

/// Extrapolates ever shorter differences, and keeps the most certain. The gradient has no say in
/// that choice.
MeasuredSlope slope_by_differences(Problem& problem, const Point& point, const Point& direction) {
  constexpr int kLengths = 10;
  constexpr double kShrink = 4;
  constexpr double kSettled = 1e-9;
  std::vector<MeasuredSlope> slopes;
  double step = kLongestDifference;
  double longer = central_difference(problem, point, direction, step);
  for (int k = 1; k < kLengths; ++k) {
    step /= kShrink;
    const double shorter = central_difference(problem, point, direction, step);
    MeasuredSlope slope{shorter + (shorter - longer) / (kShrink * kShrink - 1)};
    if (!slopes.empty()) slope.uncertainty = std::abs(slope.value - slopes.back().value);
    slopes.push_back(slope);
    longer = shorter;
    if (std::isfinite(slope.value) && slope.uncertainty <= kSettled * std::abs(slope.value)) break;
  }
  // Two noisy slopes may agree by chance. The noise grows as the step shrinks, so all the shorter
  // differences tell how large it is.
  MeasuredSlope best;
  double noise = 0;
  for (auto slope = slopes.rbegin(); slope != slopes.rend(); ++slope) {
    if (!std::isfinite(slope->uncertainty)) continue;
    noise = std::max(slope->uncertainty, noise / kShrink);
    if (noise < best.uncertainty) best = {slope->value, noise};
  }
  return best;
}

}  // namespace

Point generic_point(const Problem& problem, Random& random) {
  const SearchSpace& space = problem.space();
  Point point(space.scale.size());
  problem.draw(random, 1, point);
  for (std::size_t k = 0; k < point.size(); ++k) {
    const double room = 2 * kLongestDifference * space.scale[k];
    if (space.upper[k] - space.lower[k] < 3 * room) continue;
    point[k] = std::clamp(point[k], space.lower[k] + room, space.upper[k] - room);
  }
  return point;
}

SlopeComparison::Verdict SlopeComparison::verdict() const {
  constexpr double kMargin = 10;
  if (!(deviation <= kSlopeTolerance || deviation <= kMargin * uncertainty))
    return Verdict::kDisagree;
  return kMargin * uncertainty <= kBlurredSlope ? Verdict::kAgree : Verdict::kUnclear;
}

SlopeComparison compare_slopes(Problem& problem, const Point& point, std::size_t first,
                               std::size_t count, Random& random) {
  constexpr int kRandomDirections = 3;
  const auto scale = std::span(problem.space().scale).subspan(first, count);
  Point gradient(point.size());
  const std::span<const double> whole(point);
  const std::span<double> whole_gradient(gradient);
  double loss = 0;
  problem.evaluate({&whole, 1}, {&loss, 1}, {&whole_gradient, 1});
  const auto size = static_cast<Index>(count);
  const RealVector slopes =
      RealVector::Map(&gradient[first], size).cwiseProduct(RealVector::Map(scale.data(), size));
  const double length = slopes.stableNorm();

  std::vector<SlopeComparison> found;
  for (int turn = length > 0 ? 0 : 1; turn <= kRandomDirections; ++turn) {
    // Along random signs every variable counts in full, and the slope is about as large as along
    // the gradient.
    Point direction(point.size());
    for (Index k = 0; k < size; ++k) {
      const double share = turn == 0 ? slopes[k] / length : (random.uniform() < 0.5 ? -1 : 1);
      direction[first + k] = scale[k] * share;
    }
    const double expected =
        std::inner_product(gradient.begin(), gradient.end(), direction.begin(), 0.0);
    const MeasuredSlope measured = slope_by_differences(problem, point, direction);
    const double unit = std::max({length, std::abs(measured.value), kFlatSlope * std::abs(loss),
                                  std::numeric_limits<double>::min()});
    found.push_back({expected, measured.value, std::abs(expected - measured.value) / unit,
                     measured.uncertainty / unit});
  }
  return std::ranges::max(found, {}, [](const SlopeComparison& one) {
    using enum SlopeComparison::Verdict;
    return std::tuple(one.verdict() == kDisagree, one.verdict() == kUnclear, one.deviation);
  });
}

}  // namespace qestim::detail
