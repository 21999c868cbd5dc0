#include "core/model/members.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>
#include <numeric>
#include <utility>

#include "core/numerics/linalg.hpp"

namespace qestim::detail {
namespace {

constexpr Index kMostGaussPoints = 32;
/// Beyond so many deviations lies a weight of 1e-13.
constexpr double kNormalReach = 7.5;
/// They follow a dephasing through 10^4 radians.
constexpr Index kMostNormalPoints = 30'000;

/// Whole vectors of lanes first, and then half as many again.
Index points_after(Index points) {
  for (const Index more : std::array<Index, 4>{8, 16, 24, 41}) {
    if (more > points) return more;
  }
  return points < kMostNormalPoints ? (points + points / 2) | 1 : points;
}

/// Calls `visit(axis, point)` for each axis, the last first.
void for_each_point(const Members& members, Index member, const auto& visit) {
  for (auto axis = members.axes.rbegin(); axis != members.axes.rend(); ++axis) {
    visit(*axis, member % axis->size());
    member /= axis->size();
  }
}

}  // namespace

void MemberAxis::set_normal_points(Index points) {
  is_normal = true;
  if (points > kMostGaussPoints) {
    // Two rules whose spacings have a rational ratio would share revivals, and agree on them.
    const double stretch = 1 + 0.05 * std::fmod(std::numbers::phi * double(points), 1);
    shown = RealVector::LinSpaced(points, -kNormalReach, kNormalReach) * stretch;
    weights = shown.unaryExpr([](double z) { return std::exp(-z * z / 2); }).transpose();
  } else {
    // Golub and Welsch, Math. Comp. 23, 221 (1969).
    RealMatrix recurrence = RealMatrix::Zero(points, points);
    for (Index k = 1; k < points; ++k) recurrence(k, k - 1) = std::sqrt(static_cast<double>(k));
    const auto [nodes, vectors] = symmetric_spectrum(recurrence);
    shown = nodes;
    weights = vectors.row(0).cwiseAbs2();
  }
  shown = (shown - shown.reverse()).eval() / 2;
  weights = (weights + weights.reverse()).eval();
  double total = 0;
  for (const double weight : weights.reshaped()) total += weight;
  weights /= total;
  values = shown.transpose();
}

Index Members::size() const {
  double count = 1;
  for (const MemberAxis& axis : axes) count *= static_cast<double>(axis.size());
  return static_cast<Index>(std::min(count, 1e18));
}

double Members::expected_size() const {
  // The rules of 5, 8, 16 and 24 points, which suffice for a few radians.
  constexpr double kOpenPoints = 50;
  double count = 1;
  for (const MemberAxis& axis : axes) count *= axis.is_open ? kOpenPoints : double(axis.size());
  return count;
}

bool Members::is_open() const { return std::ranges::any_of(axes, &MemberAxis::is_open); }

void Members::place(Index member, std::span<double> values) const {
  for_each_point(*this, member, [&](const MemberAxis& axis, Index point) {
    std::ranges::copy(axis.values.col(point), values.subspan(axis.first).begin());
  });
}

RealVector Members::weight(Index member) const {
  Index orders = 1;
  for (const MemberAxis& axis : axes) orders = std::max(orders, axis.weights.rows());
  RealVector jet = RealVector::Unit(orders, 0);
  for_each_point(*this, member, [&](const MemberAxis& axis, Index point) {
    const double so_far = jet[0];
    jet *= axis.weights(0, point);
    for (Index a = 1; a < axis.weights.rows(); ++a) jet[a] += so_far * axis.weights(a, point);
  });
  return jet;
}

std::vector<std::string> Members::names() const {
  std::vector<std::string> all(axes.size());
  std::ranges::transform(axes, all.begin(), &MemberAxis::name);
  return all;
}

std::vector<double> Members::shown(Index member) const {
  std::vector<double> values;
  for_each_point(*this, member, [&](const MemberAxis& axis, Index point) {
    values.insert(values.begin(), axis.centre + axis.scale * axis.shown[point]);
  });
  return values;
}

std::string Members::describe(Index member) const {
  const std::vector<double> values = shown(member);
  std::string text;
  for (std::size_t k = 0; k < axes.size(); ++k) {
    text += fmt::format("{}{} = {:.6g}", k == 0 ? "" : ", ", axes[k].name, values[k]);
  }
  return text;
}

std::vector<Index> Members::outermost(Index most) const {
  std::vector<Index> found(size() <= most ? size() : 0);
  std::iota(found.begin(), found.end(), 0);
  if (!found.empty()) return found;
  found = {0};
  for (const MemberAxis& axis : axes) {
    Index least = 0;
    Index largest = 0;
    axis.shown.minCoeff(&least);
    axis.shown.maxCoeff(&largest);
    const std::vector<Index> before = std::exchange(found, {});
    for (const Index member : before) found.push_back(member * axis.size() + least);
    // Where the corners are too many, each further axis adds one.
    for (const Index member :
         std::span(before).last(2 * std::ssize(before) <= most ? before.size() : 1)) {
      found.push_back(member * axis.size() + largest);
    }
  }
  return found;
}

Members Members::finer(std::size_t axis) const {
  Members other = *this;
  other.axes[axis].set_normal_points(points_after(axes[axis].size()));
  return other;
}

}  // namespace qestim::detail
