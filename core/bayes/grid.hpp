#pragma once

#include <span>
#include <string>

#include "core/numerics/types.hpp"

namespace qestim::detail {

/// Simpson's rule on rising points of any spacing. With an even number of points the last panel
/// follows the parabola through the last three; two points make a trapezoid.
[[nodiscard]] RealVector simpson_weights(const RealVector& points);

/// Equally spaced, with both ends exact, and the middle too where they are opposite.
[[nodiscard]] RealVector spaced_points(double from, double to, Index count);

/// The values that one unknown takes.
struct GridAxis {
  /// Throws InputError unless there are two or more points, finite and rising.
  GridAxis(std::string axis_name, RealVector axis_points);

  [[nodiscard]] Index size() const { return points.size(); }
  [[nodiscard]] double from() const { return points[0]; }
  [[nodiscard]] double to() const { return points[size() - 1]; }
  /// The mean spacing.
  [[nodiscard]] double step() const { return (to() - from()) / double(size() - 1); }

  std::string name;
  RealVector points;
  RealVector weights;
};

/// Every combination of the axes' points, numbered with the last axis running fastest.
class Grid {
 public:
  /// An axis per unknown, in their order.
  explicit Grid(std::vector<GridAxis> axes);

  [[nodiscard]] const std::vector<GridAxis>& axes() const { return axes_; }
  [[nodiscard]] Index unknowns() const { return std::ssize(axes_); }
  [[nodiscard]] Index size() const { return size_; }
  [[nodiscard]] std::vector<Index> shape() const;
  [[nodiscard]] std::vector<std::string> names() const;

  /// How far apart the numbers of two neighbours along an axis are.
  [[nodiscard]] Index stride(Index axis) const { return strides_[axis]; }
  /// A point's place along an axis.
  [[nodiscard]] Index place(Index point, Index axis) const {
    return point / strides_[axis] % axes_[axis].size();
  }
  [[nodiscard]] RealVector point(Index point) const { return points(point, 1); }
  /// A column for each of `count` points from `first` on.
  [[nodiscard]] RealMatrix points(Index first, Index count) const;
  /// Their quadrature weights.
  [[nodiscard]] RealVector weights(Index first, Index count) const;

  /// A point `times` tiny steps from a grid point, inside the grid and in no special direction:
  /// where to look for the limit of something that is 0/0 at the point itself.
  [[nodiscard]] RealVector beside(Index point, double times) const;
  /// A point inside the grid that is unlikely to be special to any model.
  [[nodiscard]] RealVector ordinary_point() const;

  /// Such as "omega = 1.5, gamma = 0.1".
  [[nodiscard]] std::string describe(Index point) const;

 private:
  std::vector<GridAxis> axes_;
  std::vector<Index> strides_;
  Index size_ = 1;
};

[[nodiscard]] std::string describe_point(const std::vector<std::string>& names,
                                         const RealVector& values);

}  // namespace qestim::detail
