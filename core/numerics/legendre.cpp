#include "core/numerics/legendre.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>

namespace qestim::detail {
namespace {

/// By Newton's method on the zeros of P_n.
GaussRule find_gauss_rule(Index points) {
  constexpr int kIterations = 6;
  const auto n = static_cast<double>(points);
  GaussRule rule{RealVector(points), RealVector(points)};
  std::vector<double> values(points + 1);
  for (Index k = 0; k < points; ++k) {
    double y = -std::cos(std::numbers::pi * (static_cast<double>(k) + 0.75) / (n + 0.5));
    double slope = 1;
    for (int iteration = 0; iteration < kIterations; ++iteration) {
      legendre_polynomials((1 + y) / 2, values);
      slope = n * (values[points - 1] - y * values[points]) / (1 - y * y);
      y -= values[points] / slope;
    }
    rule.nodes[k] = (1 + y) / 2;
    rule.weights[k] = 1 / ((1 - y * y) * slope * slope);
  }
  return rule;
}

}  // namespace

const GaussRule& gauss_legendre(Index points) {
  thread_local std::array<GaussRule, kMostLegendrePoints + 1> rules;
  GaussRule& rule = rules.at(points);
  if (rule.nodes.size() == 0) rule = find_gauss_rule(points);
  return rule;
}

void legendre_polynomials(double x, std::span<double> values) {
  const double y = 2 * x - 1;
  double before = 0;
  values[0] = 1;
  for (std::size_t l = 1; l < values.size(); before = values[l++ - 1]) {
    const auto degree = static_cast<double>(l);
    values[l] = ((2 * degree - 1) * y * values[l - 1] - (degree - 1) * before) / degree;
  }
}

// The recurrence is stable upwards while l < x, and beyond that downwards, as ratios.
void spherical_bessels(double x, std::span<double> values) {
  const Index last = std::ssize(values) - 1;
  const auto upwards = static_cast<Index>(std::min(x, static_cast<double>(last)));
  values[0] = x == 0 ? 1 : std::sin(x) / x;
  if (upwards > 0) values[1] = (values[0] - std::cos(x)) / x;
  for (Index l = 1; l < upwards; ++l) {
    values[l + 1] = static_cast<double>(2 * l + 1) / x * values[l] - values[l - 1];
  }
  if (upwards == last) return;
  double ratio = 0;
  for (Index l = last + 8 + static_cast<Index>(4 * std::sqrt(x)); l > upwards; --l) {
    ratio = x / (static_cast<double>(2 * l + 1) - x * ratio);
    if (l <= last) values[l] = ratio;
  }
  for (Index l = upwards + 1; l <= last; ++l) values[l] *= values[l - 1];
}

}  // namespace qestim::detail
