#include "core/adaptive/working_point.hpp"

#include <cmath>

#include "core/information/information.hpp"
#include "core/information/inverse.hpp"
#include "core/numerics/progress.hpp"

namespace qestim::detail {
namespace {

/// Bounds that differ by less than this fraction are equal.
constexpr double kEqualBounds = 1e-9;

/// Tr W F^-1 at the points of a grid.
class PointBounds {
 public:
  PointBounds(const Grid& grid, StateFamily& family, Detector povm, const RealMatrix& weight)
      : grid_(grid), family_(family), povm_(std::move(povm)), weight_(weight) {}

  [[nodiscard]] RealVector over(Stretch points) {
    RealVector bounds(points.count);
    std::vector<StateJet> states;
    for (Index done = 0; done < points.count; done += family_.batch()) {
      const Index count = std::min(family_.batch(), points.count - done);
      const Progress part(double(done), double(done + count), double(points.count));
      family_.evaluate(grid_.points(points.first + done, count), states);
      for (Index k = 0; k < count; ++k) {
        inverse_.assign(povm_.empty() ? quantum_.compute(states[k])
                                      : classical_with_limits(states[k], points.first + done + k));
        bounds[done + k] = inverse_.bound(weight_);
      }
    }
    return bounds;
  }

 private:
  /// A probability that vanishes at x grows as s'Hs/2 at x + s, where its gradient is g = Hs. So
  /// g g'/p tends to 2 g g'/(g's), which needs no small difference of probabilities.
  [[nodiscard]] RealMatrix classical_with_limits(const StateJet& state, Index point) {
    const Detector here = povm_.at(grid_.point(point), true);
    RealMatrix fisher = classical_.compute(state, here);
    RealMatrix slopes;
    RealVector step;
    for (Index y = 0; y < classical_.rows(); ++y) {
      if (classical_.probability(y) > 0) continue;
      if (slopes.size() == 0) {
        RealMatrix points(grid_.unknowns(), 2);
        points << grid_.beside(point, 1), grid_.beside(point, 2);
        step = points.col(0) - grid_.point(point);
        slopes = slopes_towards(points, here);
      }
      const RealVector slope = slopes.row(y);
      const double rise = slope.dot(step);
      if (rise > 1e-3 * slope.cwiseAbs().dot(step.cwiseAbs()) && rise > kRounding * kRounding) {
        fisher += 2 / rise * slope * slope.transpose();
      }
    }
    return fisher;
  }

  /// The rows of `here` x unknowns: dp at the first point. Richardson's rule removes its cubic term
  /// by the second, which is twice as far.
  [[nodiscard]] RealMatrix slopes_towards(const RealMatrix& points, const Detector& here) {
    std::vector<StateJet> beside;
    family_.evaluate(points, beside);
    const auto values_at = [&](Index k) {
      const Detector there = povm_.at(points.col(k), true);
      Readings readings;
      there.read(beside[k], readings);
      // The tails of a count may end elsewhere.
      RealMatrix values = RealMatrix::Zero(classical_.rows(), readings.values.cols());
      for (Index row = 0, other = 0; row < values.rows() && other < readings.values.rows();) {
        const Index ahead = there.outcome_of(other) - here.outcome_of(row);
        if (ahead == 0) values.row(row) = readings.values.row(other);
        ++(ahead < 0 ? other : row);
      }
      return values;
    };
    return (2 * values_at(0) - values_at(1) / 2).rightCols(grid_.unknowns());
  }

  const Grid& grid_;
  StateFamily& family_;
  Detector povm_;
  const RealMatrix& weight_;
  SldInformation quantum_{Division::kGuarded};
  ClassicalInformation classical_{Division::kGuarded};
  FisherInverse<double> inverse_;
};

double distance_from_middle(const Grid& grid, Index point) {
  double sum = 0;
  for (Index a = 0; a < grid.unknowns(); ++a) {
    const Index last = grid.axes()[a].size() - 1;
    sum += std::pow(double(2 * grid.place(point, a) - last) / double(last), 2);
  }
  return sum;
}

}  // namespace

std::optional<WorkingPoint> best_working_point(const Grid& grid, StateFamily& family,
                                               const Detector& povm, const RealMatrix& weight,
                                               const Team& team) {
  const Stretch share = team.share(grid.size());
  RealVector bounds;
  team.together([&] { bounds = PointBounds(grid, family, povm, weight).over(share); });
  Peak best;
  for (Index k = 0; k < share.count; ++k) best.offer(-bounds[k], share.first + k);
  best = best.over(team);
  if (best.item < 0) return std::nullopt;

  Peak central;
  for (Index k = 0; k < share.count; ++k) {
    if (!(bounds[k] <= -best.value * (1 + kEqualBounds))) continue;
    central.offer(-distance_from_middle(grid, share.first + k), share.first + k);
  }
  return WorkingPoint{grid.point(central.over(team).item), -best.value};
}

}  // namespace qestim::detail
