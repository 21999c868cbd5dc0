#pragma once

#include "core/bayes/grid.hpp"
#include "core/dynamics/family.hpp"
#include "core/numerics/team.hpp"

// The error that a grid leaves in a figure, from the same figure on other grids. Their points lie
// an irrational part of a step from its own, since a fringe that has a whole number of periods in
// a step looks the same from every rational part. Three such checks with a third of the points
// between them settle most figures; for the rest follow three that are as fine as the grid or
// finer.

namespace qestim::detail {

/// The work of the coarse checks and of the fine ones, in passes over the grid itself.
inline constexpr double kCoarseCheckPasses = 0.35;
inline constexpr double kFineCheckPasses = 4;
/// The share of the progress that goes to the grid's own pass. The checks take the rest.
inline constexpr double kOwnPassShare = 1 / (1 + kCoarseCheckPasses);

struct GridCheck {
  /// About how many of the grid's points there are for each of its own.
  double coarseness;
  /// Irrational.
  double offset;
};

/// Over the `window` of places on each axis of an equally spaced grid, or over all of it. It has
/// both ends, and between them points whose spacing is a whole multiple or part of a step. Its rule
/// is the trapezoid's, with corrections at the ends that make it exact for quartics.
[[nodiscard]] Grid check_grid(const Grid& grid, const GridCheck& check,
                              const std::vector<Stretch>& window = {});

struct FigureError {
  std::string name;
  /// A larger error is worth a warning.
  double tolerance = 0;
  /// Whether it needs a pass of its own in each check, beside that of the others.
  bool is_apart = false;
  /// Twice the largest deviation of three checks.
  double error = 0;

  [[nodiscard]] bool matters() const { return error > tolerance; }
};

struct GridErrors {
  std::vector<FigureError> figures;
  /// Why a check failed, which makes the errors that needed it infinite.
  std::string obstacle = {};

  [[nodiscard]] double largest() const;
  [[nodiscard]] bool matter() const;
  /// Names the figures whose errors matter, and the points to try: at least `refinements` times
  /// those of each axis.
  [[nodiscard]] std::string warning(const Grid& grid, const RealVector& refinements) const;
};

/// How far a check finds each figure from the grid's, relative to its scale. Only those that are
/// `wanted` count. Collective over the team that it is given.
using CheckDeviations = std::function<std::vector<double>(
    const GridCheck&, const std::vector<bool>& wanted, const Team&)>;

/// Fills in the errors of `figures`. Checkpoints keep the progress, and what `earlier` adds of the
/// work before. Collective.
[[nodiscard]] GridErrors estimate_grid_errors(std::vector<FigureError> figures,
                                              const CheckDeviations& deviations, const Team& team,
                                              const SectionSource& earlier = {});

/// For each axis, the angle in radians by which the state at `point` turns over one step, from its
/// slope, which the grid's own states cannot show.
[[nodiscard]] RealVector turns_per_step(const Grid& grid, StateFamily& family,
                                        const RealVector& point);
/// The largest at some points all over the grid, where the model is valid.
[[nodiscard]] RealVector fastest_turns(const Grid& grid, StateFamily& family);

/// An odd number of points, with about `refinement` times the steps of the axis.
[[nodiscard]] double refined_points(const GridAxis& axis, double refinement);

}  // namespace qestim::detail
