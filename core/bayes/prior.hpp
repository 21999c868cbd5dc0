#pragma once

#include <functional>

#include "core/bayes/grid.hpp"

namespace qestim::detail {

/// A real function of the unknowns. Writes its value and then its derivative by each unknown to
/// `jet`. Returns false at a cusp, where the derivatives mean nothing.
using PointFunction = std::function<bool(std::span<const double> point, std::span<double> jet)>;

/// A prior on some points of its grid. It is not normalised.
struct PriorSample {
  RealVector density;
  /// A column per point: dp / sqrt(p), or its limit where p vanishes; zero if that is infinite.
  RealMatrix root_slopes;
  /// The first of the points with such an infinite limit, or -1.
  Index first_divergence = -1;
};

/// How a posterior is held.
struct Sampling {
  /// 0 for the grid.
  Index particles = 0;
  /// Without them the grid gives only the ranges, and points at which to try the model.
  bool has_points = true;
};

/// A density on a grid. It stores no values unless it was given as a table, so each rank can take
/// just its own points. Every method throws InputError, naming the point, where the density is
/// negative or not finite.
class Prior {
 public:
  /// Flat.
  explicit Prior(Grid grid, Sampling sampling = {});
  /// `label` starts every message. Refuses a density that is zero everywhere.
  Prior(Grid grid, PointFunction density, std::string label, Sampling sampling = {});
  /// `slopes` has a column per point; if it is empty they come from differences.
  Prior(Grid grid, RealVector table, RealMatrix slopes, std::string label, Sampling sampling = {});

  [[nodiscard]] const Grid& grid() const { return grid_; }
  [[nodiscard]] const Sampling& sampling() const { return sampling_; }
  [[nodiscard]] const std::string& label() const { return label_; }
  [[nodiscard]] bool is_flat() const { return !function_ && table_.size() == 0; }
  /// At each column, anywhere within the grid, but for a constant.
  [[nodiscard]] RealVector log_density(const RealMatrix& points) const;
  /// At `count` points from `first` on, in units that make the largest about 1.
  [[nodiscard]] RealVector density(Index first, Index count) const;
  [[nodiscard]] PriorSample sample(Index first, Index count) const;
  /// The same density, in the same units, on another grid within this one. Between the points of a
  /// table its root is taken to be the cubic through the nearest four. This must outlive the
  /// result.
  [[nodiscard]] Prior on(Grid other) const;

 private:
  void find_peak();
  [[nodiscard]] double checked(const double* point, double value) const;
  [[nodiscard]] double value_at(Index point, const double* values, RealVector& jet) const;
  void take_limit(Index point, Index column, PriorSample& sample) const;
  [[nodiscard]] double root_difference(Index point, Index axis) const;
  void interpolate(std::span<const double> point, std::span<double> jet) const;

  Grid grid_;
  PointFunction function_;
  RealVector table_;
  RealMatrix slopes_;
  std::string label_;
  Sampling sampling_;
  double peak_ = 1;
};

}  // namespace qestim::detail
