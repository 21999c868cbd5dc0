#include "core/bayes/integrand.hpp"

namespace qestim::detail {
namespace {

/// With c = x + b, the integral of p (c'^2 / F + (c - x)^2) is the energy of a chain of springs:
/// c is linear between points, and the second term follows the trapezoid rule. Eliminating one
/// point after another leaves stiffness * (c - rest)^2 + energy. That adds only positive numbers
/// and needs no derivative of p or F, either of which may vanish.
double least_energy(const RealVector& x, const RealVector& density, const RealVector& fisher,
                    Index stride) {
  const Index last = x.size() - 1;
  double stiffness = 0;
  double rest = x[0];
  double energy = 0;
  const auto pull = [&](Index k, double width) {
    const double added = density[k] * width / 2;
    if (added == 0) return;
    const double share = added / (stiffness + added);
    energy += stiffness * share * (x[k] - rest) * (x[k] - rest);
    rest += share * (x[k] - rest);
    stiffness += added;
  };
  for (Index left = 0; left < last; left += stride) {
    const Index right = std::min(left + stride, last);
    const double width = x[right] - x[left];
    const double link = density[left] + density[right];
    pull(left, width);
    stiffness *= link == 0 ? 0 : link / (link + stiffness * width * (fisher[left] + fisher[right]));
    pull(right, width);
  }
  return energy;
}

}  // namespace

BiasedBound optimal_biased_bound(const RealVector& points, const RealVector& density,
                                 const RealVector& fisher) {
  constexpr double kVisibleChange = 0.03;
  const double fine = least_energy(points, density, fisher, 1);
  const double coarse = least_energy(points, density, fisher, 2);
  if (points.size() < 3 || std::abs(fine - coarse) > kVisibleChange * fine) return {fine, false};
  return {fine + (fine - coarse) / 3, true};  // Richardson: the error goes as the squared step.
}

}  // namespace qestim::detail
