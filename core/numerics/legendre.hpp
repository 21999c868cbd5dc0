#pragma once

#include <span>

#include "core/numerics/types.hpp"

namespace qestim::detail {

/// Gauss and Legendre's rule on [0, 1], with rising nodes. The weights sum to 1.
struct GaussRule {
  RealVector nodes;
  RealVector weights;
};
inline constexpr Index kMostLegendrePoints = 32;
[[nodiscard]] const GaussRule& gauss_legendre(Index points);

/// Writes P_0, P_1, ... at 2 x - 1, so that they are orthogonal on [0, 1].
void legendre_polynomials(double x, std::span<double> values);
/// Writes j_0(x), j_1(x), ... for x >= 0. The integral of P_l(y) exp(i x y) from -1 to 1 is
/// 2 i^l j_l(x).
void spherical_bessels(double x, std::span<double> values);

}  // namespace qestim::detail
