#include "core/optimizers/local_search.hpp"

#include "core/numerics/archive.hpp"
#include "core/optimizers/points.hpp"

namespace qestim::detail {

bool shows_a_slope(const SearchSpace& space, double loss, std::span<const double> gradient) {
  // The fraction of the loss that moving every variable by its whole scale would gain.
  const double reach = (values_of(gradient) * values_of(space.scale)).abs().sum() / std::abs(loss);
  return std::isfinite(reach) && reach > 1e-10;
}

void draw_near(const Problem& problem, const Point& centre, double spread, Random& random,
               Point& point) {
  const SearchSpace& space = problem.space();
  Point other(centre.size());
  problem.draw(random, spread, point);
  problem.draw(random, spread, other);
  for (std::size_t i = 0; i < point.size(); ++i) {
    // Turned back from a bound, as members that all sit on one can never leave it.
    const double offset = point[i] - other[i];
    const double ahead = centre[i] + offset;
    point[i] = ahead >= space.lower[i] && ahead <= space.upper[i] ? ahead : centre[i] - offset;
  }
  store_within(space, values_of(point), point);
  problem.normalise(point);
}

LinearLimits limits_at(const Problem& problem, std::span<const double> point) {
  const SearchSpace& space = problem.space();
  LinearLimits limits(point.size());
  problem.linearise(point, limits);
  for (int i = 0; i < std::ssize(point); ++i) {
    if (std::isinf(space.lower[i]) && std::isinf(space.upper[i])) continue;
    limits.entries.push_back({i, 1});
    limits.end_row(space.lower[i] - point[i], space.upper[i] - point[i]);
  }
  limits.rescale(space.scale);
  return limits;
}

void settle(const Problem& problem, std::span<double> point) {
  const SearchSpace& space = problem.space();
  Point confined(point.begin(), point.end());
  problem.confine(confined);
  if (std::ranges::equal(confined, point)) return;
  // Each pass squares the excess, unless the point is too far out for straight rows to tell much.
  constexpr int kMostPasses = 5;
  constexpr double kFarOut = 8;
  const Point still(point.size());
  for (int pass = 0; pass < kMostPasses; ++pass) {
    LinearLimits limits = limits_at(problem, point);
    const double excess = limits.excess();
    if (!(excess > 1e-13 && excess < kFarOut)) break;
    const HeldLimits held(std::move(limits), still, 4 * excess + kNearLimit);
    if (!values_of(held.move()).allFinite()) break;
    store_within(space, values_of(point) + values_of(space.scale) * values_of(held.move()), point);
  }
  problem.confine(point);
}

void Nudges::apply(const Problem& problem, std::span<double> point) {
  constexpr std::array sizes = {0.01, 0.1, 0.3};
  Random random = search_stream(seed, tries, member, Stream::Nudge);
  if (tries < std::ssize(sizes)) {
    const SearchSpace& space = problem.space();
    for (std::size_t i = 0; i < point.size(); ++i) {
      point[i] += sizes.at(tries) * space.scale[i] * (2 * random.uniform() - 1);
    }
    store_within(space, values_of(point), point);
  } else {
    problem.draw(random, 1, point);
  }
  problem.normalise(point);
  ++tries;
}

bool RecentLosses::add_and_check(double loss, double tolerance) {
  double& oldest = losses.at(steps % losses.size());
  const bool stalled = steps >= std::ssize(losses) && relative_gain(oldest, loss) < tolerance;
  oldest = loss;
  ++steps;
  return stalled;
}

void RecentLosses::keep(const Archive& archive) {
  archive.keep("steps", steps);
  archive.keep("recent_losses", losses);
}

}  // namespace qestim::detail
