#include "core/bayes/grid.hpp"

#include <fmt/format.h>

#include <cmath>

#include "core/numerics/error.hpp"

namespace qestim::detail {
namespace {

/// Of an axis: close enough for a limit, and far enough for its square to stand above rounding.
constexpr double kTinyStep = 1e-5;

/// Between 1/2 and 1, and in no rational relation with those of the other axes.
double irregular_share(Index axis) {
  return 0.5 + 0.5 * std::fmod(std::exp(1 / double(axis + 1)), 1);
}

}  // namespace

RealVector simpson_weights(const RealVector& points) {
  const Index n = points.size();
  RealVector weights = RealVector::Zero(n);
  if (n == 2) weights.setConstant((points[1] - points[0]) / 2);
  for (Index k = 0; k + 2 < n; k += 2) {
    const double left = points[k + 1] - points[k];
    const double right = points[k + 2] - points[k + 1];
    const double both = left + right;
    weights[k] += both / 6 * (2 - right / left);
    weights[k + 1] += both / 6 * (both / left) * (both / right);
    weights[k + 2] += both / 6 * (2 - left / right);
  }
  if (n > 2 && n % 2 == 0) {
    const double last = points[n - 1] - points[n - 2];
    const double ratio = last / (points[n - 2] - points[n - 3]);
    weights[n - 1] += last / 6 * (2 * ratio + 3) / (ratio + 1);
    weights[n - 2] += last / 6 * (ratio + 3);
    weights[n - 3] -= last / 6 * ratio * ratio / (ratio + 1);
  }
  return weights;
}

RealVector spaced_points(double from, double to, Index count) {
  RealVector points(count);
  const auto steps = double(count - 1);
  for (Index k = 0; k < count; ++k) {
    const double low = from * ((steps - double(k)) / steps);
    const double high = to * (double(k) / steps);
    // A point that is meant to be zero must not miss it by rounding: models are often special
    // there.
    points[k] = std::abs(low + high) < 1e-15 * std::abs(high) ? 0 : low + high;
  }
  return points;
}

GridAxis::GridAxis(std::string axis_name, RealVector axis_points)
    : name(std::move(axis_name)), points(std::move(axis_points)) {
  const Index steps = size() - 1;
  if (steps < 1 || !std::isfinite(to() - from()) ||
      !(points.tail(steps).array() > points.head(steps).array()).all()) {
    throw InputError(fmt::format("the grid of {} needs two or more finite, rising points", name));
  }
  weights = simpson_weights(points);
}

Grid::Grid(std::vector<GridAxis> axes) : axes_(std::move(axes)), strides_(axes_.size()) {
  for (Index axis = unknowns() - 1; axis >= 0; --axis) {
    strides_[axis] = size_;
    size_ *= axes_[axis].size();
  }
}

std::vector<Index> Grid::shape() const {
  std::vector<Index> sizes;
  sizes.reserve(axes_.size());
  for (const GridAxis& axis : axes_) sizes.push_back(axis.size());
  return sizes;
}

std::vector<std::string> Grid::names() const {
  std::vector<std::string> result;
  result.reserve(axes_.size());
  for (const GridAxis& axis : axes_) result.push_back(axis.name);
  return result;
}

RealMatrix Grid::points(Index first, Index count) const {
  RealMatrix result(unknowns(), count);
  for (Index k = 0; k < count; ++k) {
    for (Index a = 0; a < unknowns(); ++a) result(a, k) = axes_[a].points[place(first + k, a)];
  }
  return result;
}

RealVector Grid::weights(Index first, Index count) const {
  RealVector result = RealVector::Ones(count);
  for (Index k = 0; k < count; ++k) {
    for (Index a = 0; a < unknowns(); ++a) result[k] *= axes_[a].weights[place(first + k, a)];
  }
  return result;
}

RealVector Grid::beside(Index index, double times) const {
  RealVector result = point(index);
  for (Index a = 0; a < unknowns(); ++a) {
    const GridAxis& axis = axes_[a];
    const double step = times * kTinyStep * irregular_share(a) * (axis.to() - axis.from());
    result[a] += 2 * place(index, a) < axis.size() ? step : -step;
  }
  return result;
}

RealVector Grid::ordinary_point() const {
  RealVector result(unknowns());
  for (Index a = 0; a < unknowns(); ++a) {
    result[a] = std::lerp(axes_[a].from(), axes_[a].to(), 0.7 * irregular_share(a));
  }
  return result;
}

std::string Grid::describe(Index index) const { return describe_point(names(), point(index)); }

std::string describe_point(const std::vector<std::string>& names, const RealVector& values) {
  std::string text;
  for (Index a = 0; a < values.size(); ++a) {
    text += fmt::format("{}{} = {:.12g}", a == 0 ? "" : ", ", names[a], values[a]);
  }
  return text;
}

}  // namespace qestim::detail
