#pragma once

#include <cstdint>
#include <vector>

#include "core/bayes/posterior.hpp"

namespace qestim::detail {

/// A few points that stand for a posterior when a setting is chosen. Heavy and far points are all
/// there, and the rest are sampled: Fearnhead and Clifford, J. R. Statist. Soc. B 65, 887 (2003).
/// They stay for many rounds, so the model is solved for them once.
class Panel {
 public:
  /// With `nuisances`, the points stand in cells of about equal values of the other unknowns.
  Panel(Index most_points, std::vector<Index> nuisances)
      : most_points_(most_points), nuisances_(std::move(nuisances)) {}

  /// Takes the present masses, and other points if these have become too few. Collective.
  void follow(const WeightedPoints& posterior);

  /// How often it has taken other points.
  [[nodiscard]] std::int64_t draws() const { return draws_; }
  [[nodiscard]] const RealMatrix& points() const { return points_; }
  /// They sum to 1.
  [[nodiscard]] const RealVector& masses() const { return masses_; }
  [[nodiscard]] const std::vector<Stretch>& cells() const { return cells_; }

 private:
  struct Member {
    Index point;
    /// The points that it stands for.
    double factor;
  };

  /// Returns the mass that the members stand for.
  double weigh(const RealVector& masses);
  void draw(const RealMatrix& points, const RealVector& masses);
  void split(const RealMatrix& points, const RealVector& masses, Stretch cell, int depth);

  Index most_points_;
  std::vector<Index> nuisances_;
  std::vector<Member> members_;
  RealMatrix points_;
  RealVector masses_;
  std::vector<Stretch> cells_;
  std::int64_t draws_ = 0;
  /// As of the last draw.
  std::int64_t moves_ = -1;
  double effective_points_ = 0;
  double total_ = 1;
};

}  // namespace qestim::detail
