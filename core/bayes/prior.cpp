#include "core/bayes/prior.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>

#include "core/numerics/error.hpp"

namespace qestim::detail {
namespace {

/// Every rank looks at this many points at the start; the rest are judged by those who use them.
constexpr Index kFirstLook = 1 << 16;
/// Of the peak: how far rounding may take a density below zero.
constexpr double kDensityRounding = 1e-14;
/// Of a step: a zero this close to a point is taken to be on it.
constexpr double kZeroReach = 1e-9;
constexpr Index kStencil = 5;

std::span<double> entries_of(RealVector& vector) {
  return {vector.data(), std::size_t(vector.size())};
}

/// The weights of the points of an axis in the cubic through those nearest to `x`, and in its
/// slope.
struct CubicStencil {
  static constexpr Index kWidth = 4;

  CubicStencil(const RealVector& points, double x) : count(std::min(kWidth, points.size())) {
    const Index above = std::upper_bound(points.begin(), points.end(), x) - points.begin();
    first = std::clamp<Index>(above - kWidth / 2, 0, points.size() - count);
    for (Index j = 0; j < count; ++j) {
      double value = 1;
      double slope = 0;
      for (Index k = 0; k < count; ++k) {
        if (k == j) continue;
        const double span = points[first + j] - points[first + k];
        slope = (slope * (x - points[first + k]) + value) / span;
        value *= (x - points[first + k]) / span;
      }
      values.at(j) = value;
      slopes.at(j) = slope;
    }
  }

  Index count;
  Index first;
  std::array<double, kWidth> values{};
  std::array<double, kWidth> slopes{};
};

}  // namespace

Prior::Prior(Grid grid, Sampling sampling) : grid_(std::move(grid)), sampling_(sampling) {}

Prior::Prior(Grid grid, PointFunction density, std::string label, Sampling sampling)
    : grid_(std::move(grid)),
      function_(std::move(density)),
      label_(std::move(label)),
      sampling_(sampling) {
  if (sampling.has_points) find_peak();
}

Prior::Prior(Grid grid, RealVector table, RealMatrix slopes, std::string label, Sampling sampling)
    : grid_(std::move(grid)),
      table_(std::move(table)),
      slopes_(std::move(slopes)),
      label_(std::move(label)),
      sampling_(sampling) {
  find_peak();
}

void Prior::find_peak() {
  RealVector jet(1 + grid_.unknowns());
  std::vector<std::pair<Index, double>> suspects;
  const auto look = [&](Index point) {
    const double value = value_at(point, grid_.point(point).data(), jet);
    if (value >= 0 && std::isfinite(value)) {
      peak_ = std::max(peak_, value);
    } else if (std::ssize(suspects) < kFirstLook) {
      suspects.emplace_back(point, value);
    }
  };
  peak_ = 0;
  if (function_ && grid_.size() > kFirstLook) {
    // Steps of the golden ratio fall in with no axis.
    for (Index k = 0; k < kFirstLook; ++k) {
      look(Index(std::fmod(double(k) * std::numbers::phi, 1) * double(grid_.size())));
    }
    look(grid_.size() - 1);
  }
  // A tiny value may be the far tail of a narrow peak that the sample has missed.
  if (peak_ < 1e-100) {
    for (Index point = 0; point < grid_.size(); ++point) look(point);
  }
  std::ranges::sort(suspects, {}, &std::pair<Index, double>::first);
  for (const auto& [point, value] : suspects) (void)checked(grid_.point(point).data(), value);
  if (peak_ == 0) throw InputError(label_ + " is zero on the whole grid");
}

double Prior::value_at(Index point, const double* values, RealVector& jet) const {
  if (!function_) return table_.size() > 0 ? table_[point] : 1;
  if (!function_({values, std::size_t(grid_.unknowns())}, entries_of(jet))) {
    jet.tail(grid_.unknowns()).setConstant(NAN);
  }
  double change = 0;
  for (Index a = 0; a < grid_.unknowns(); ++a)
    change += std::abs(jet[1 + a]) * grid_.axes()[a].step();
  return std::isfinite(change) && std::abs(jet[0]) <= kZeroReach * change ? 0 : jet[0];
}

double Prior::checked(const double* point, double value) const {
  const auto place = [&] {
    return describe_point(grid_.names(), RealVector::Map(point, grid_.unknowns()));
  };
  if (!std::isfinite(value)) {
    throw InputError(fmt::format("{} has no finite real value at {}", label_, place()));
  }
  if (value < (function_ ? -kDensityRounding * peak_ : 0)) {
    throw InputError(fmt::format("{} is negative at {}: it is {:.6g}", label_, place(), value));
  }
  return value > 0 ? value / peak_ : 0;
}

RealVector Prior::density(Index first, Index count) const {
  const RealMatrix points = grid_.points(first, count);
  RealVector jet(1 + grid_.unknowns());
  RealVector values(count);
  for (Index k = 0; k < count; ++k) {
    values[k] = checked(points.col(k).data(), value_at(first + k, points.col(k).data(), jet));
  }
  return values;
}

RealVector Prior::log_density(const RealMatrix& points) const {
  RealVector logs = RealVector::Zero(points.cols());
  if (is_flat()) return logs;
  RealVector jet(1 + grid_.unknowns());
  for (Index k = 0; k < logs.size(); ++k) {
    const std::span point(points.col(k).data(), points.rows());
    function_ ? (void)function_(point, entries_of(jet)) : interpolate(point, entries_of(jet));
    logs[k] = std::log(function_ ? checked(point.data(), jet[0]) : jet[0]);
  }
  return logs;
}

void Prior::take_limit(Index point, Index column, PriorSample& sample) const {
  RealVector jet(1 + grid_.unknowns());
  const auto root_slope = [&](double times) -> RealVector {
    RealVector beside = grid_.beside(point, times);
    function_(entries_of(beside), entries_of(jet));
    if (!(jet[0] > 0) || !jet.allFinite()) return RealVector::Zero(grid_.unknowns());
    return jet.tail(grid_.unknowns()) / peak_ / std::sqrt(jet[0] / peak_);
  };
  const RealVector near = root_slope(1);
  const RealVector far = root_slope(2);
  // Beside a simple zero it grows as the inverse root of the distance.
  const bool diverges = (near.array().abs() > 1.3 * far.array().abs() && far.array() != 0).any();
  if (!diverges) {
    sample.root_slopes.col(column) = near;
  } else if (sample.first_divergence < 0) {
    sample.first_divergence = point;
  }
}

/// The slope of sqrt(p), which unlike p itself or its logarithm is tame where p vanishes.
double Prior::root_difference(Index point, Index axis) const {
  const RealVector& x = grid_.axes()[axis].points;
  const Index here = grid_.place(point, axis);
  const Index width = std::min(kStencil, x.size());
  const Index first = std::clamp(here - width / 2, Index{0}, x.size() - width);
  const auto root = [&](Index k) {
    return std::sqrt(table_[point + (k - here) * grid_.stride(axis)] / peak_);
  };
  double slope = 0;
  for (Index j = first; j < first + width; ++j) {
    if (j == here) continue;
    double term = (root(j) - root(here)) / (x[j] - x[here]);
    for (Index k = first; k < first + width; ++k) {
      if (k != j && k != here) term *= (x[here] - x[k]) / (x[j] - x[k]);
    }
    slope += term;
  }
  return slope;
}

void Prior::interpolate(std::span<const double> point, std::span<double> jet) const {
  const Index unknowns = grid_.unknowns();
  std::vector<CubicStencil> stencils;
  stencils.reserve(unknowns);
  Index corners = 1;
  for (Index a = 0; a < unknowns; ++a) {
    corners *= stencils.emplace_back(grid_.axes()[a].points, point[a]).count;
  }
  std::ranges::fill(jet, 0.0);
  RealVector term(1 + unknowns);
  for (Index corner = 0; corner < corners; ++corner) {
    term.setOnes();
    Index number = 0;
    for (Index a = 0, rest = corner; a < unknowns; rest /= stencils[a++].count) {
      const CubicStencil& stencil = stencils[a];
      const Index j = rest % stencil.count;
      number += (stencil.first + j) * grid_.stride(a);
      for (Index i = 0; i <= unknowns; ++i) {
        term[i] *= (i == 1 + a ? stencil.slopes : stencil.values).at(j);
      }
    }
    const double root = std::sqrt(table_[number] / peak_);
    for (Index i = 0; i <= unknowns; ++i) jet[i] += root * term[i];
  }
  for (Index i = unknowns; i >= 0; --i) jet[i] *= (i > 0 ? 2 : 1) * jet[0];
}

Prior Prior::on(Grid other) const {
  Prior moved(std::move(other));
  moved.label_ = label_;
  if (function_) {
    moved.function_ = std::cref(function_);
    moved.peak_ = peak_;
  } else if (table_.size() > 0) {
    moved.function_ = [this](std::span<const double> point, std::span<double> jet) {
      interpolate(point, jet);
      return true;
    };
  }
  return moved;
}

PriorSample Prior::sample(Index first, Index count) const {
  const Index unknowns = grid_.unknowns();
  const RealMatrix points = grid_.points(first, count);
  PriorSample sample{RealVector(count), RealMatrix::Zero(unknowns, count)};
  RealVector jet = RealVector::Zero(1 + unknowns);
  for (Index k = 0; k < count; ++k) {
    const Index point = first + k;
    const double p = sample.density[k] =
        checked(points.col(k).data(), value_at(point, points.col(k).data(), jet));
    if (slopes_.size() > 0) jet.tail(unknowns) = slopes_.col(point);
    if (table_.size() > 0 && (slopes_.size() == 0 || p == 0)) {
      for (Index a = 0; a < unknowns; ++a) sample.root_slopes(a, k) = 2 * root_difference(point, a);
    } else if (p > 0 && jet.allFinite()) {
      sample.root_slopes.col(k) = jet.tail(unknowns) / peak_ / std::sqrt(p);
    } else {
      take_limit(point, k, sample);
    }
  }
  return sample;
}

}  // namespace qestim::detail
