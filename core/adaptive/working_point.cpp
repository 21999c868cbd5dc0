#include "core/adaptive/working_point.hpp"

#include <cmath>

#include "core/information/information.hpp"
#include "core/information/inverse.hpp"
#include "core/numerics/products.hpp"

namespace qestim::detail {
namespace {

/// Bounds that differ by less than this fraction are equal.
constexpr double kEqualBounds = 1e-9;

RealVector probability_gradient(const StateJet& state, const Matrix& element) {
  const Matrix image = state.is_ket() ? Matrix(2 * times(element, state.rho)) : element;
  return RealVector::NullaryExpr(std::ssize(state.drho), [&](Index a) {
    return real_view(image).dot(real_view(state.drho[a]));
  });
}

/// Tr W F^-1 at the points of a grid.
class PointBounds {
 public:
  PointBounds(const Grid& grid, StateFamily& family, const Povm& povm, const RealMatrix& weight)
      : grid_(grid), family_(family), povm_(povm), weight_(weight) {}

  [[nodiscard]] RealVector over(Stretch points) {
    RealVector bounds(points.count);
    std::vector<StateJet> states;
    for (Index done = 0; done < points.count; done += family_.batch()) {
      const Index count = std::min(family_.batch(), points.count - done);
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
    RealMatrix fisher = classical_.compute(state, povm_);
    std::vector<StateJet> beside;
    RealVector step;
    for (Index y = 0; y < std::ssize(povm_); ++y) {
      if (classical_.probability(y) > 0) continue;
      if (beside.empty()) {
        RealMatrix points(grid_.unknowns(), 2);
        points << grid_.beside(point, 1), grid_.beside(point, 2);
        step = points.col(0) - grid_.point(point);
        family_.evaluate(points, beside);
      }
      // Richardson's rule removes the cubic term.
      const RealVector slope = 2 * probability_gradient(beside[0], povm_[y]) -
                               probability_gradient(beside[1], povm_[y]) / 2;
      const double rise = slope.dot(step);
      if (rise > 1e-3 * slope.cwiseAbs().dot(step.cwiseAbs()) && rise > kRounding * kRounding) {
        fisher += 2 / rise * slope * slope.transpose();
      }
    }
    return fisher;
  }

  const Grid& grid_;
  StateFamily& family_;
  const Povm& povm_;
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
                                               const Povm& povm, const RealMatrix& weight,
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
