#pragma once

#include "core/bayes/posterior.hpp"

namespace qestim::detail {

/// A whole number of grid steps along each axis.
using Steps = Eigen::Matrix<Index, Eigen::Dynamic, 1>;

/// A shift is chosen from no more classes of photon counts than this.
inline constexpr Index kMostCountClasses = 256;

/// The steps from `least` to `most`, both included.
struct StepBox {
  Steps least;
  Steps most;
};

/// Grid points that follow each other along the last axis.
struct GridRun {
  Stretch points;
  Steps first_place;
};

/// Cuts consecutive points into runs, and appends those.
void append_runs(const Grid& grid, Stretch points, std::vector<GridRun>& runs);

/// The likelihood p(y | x + u) on an equally spaced grid, for shifts u that are a fixed offset plus
/// whole steps. Every such x + u lies on one lattice, so the model is solved at the shifted point
/// itself, and only the first time that it is needed.
class ShiftedLikelihood {
 public:
  /// The references must outlive it. Throws InputError if the grid is not equally spaced.
  ShiftedLikelihood(const Grid& grid, StateFamily& family, Detector povm, RealVector offset);

  [[nodiscard]] RealVector shift_of(const Steps& steps) const;
  /// The nearest.
  [[nodiscard]] Steps steps_of(const RealVector& shift) const;

  /// Allows as much of `wanted` as keeps the model valid at the corners of the shifted grid.
  /// Returns a warning for each side that had to be cut. Call it once, first.
  std::vector<std::string> allow(const StepBox& wanted);
  [[nodiscard]] const StepBox& allowed() const { return allowed_; }

  /// Where photons are counted, `columns` has classes of counts for outcomes: a single one, unless
  /// this is called next. Returns a warning if they hide some of the shot noise.
  std::vector<std::string> choose_count_classes();

  /// Solves the model wherever `columns` will need it for these runs and allowed shifts.
  void prepare(std::span<const GridRun> runs, std::span<const Steps> shifts);
  /// A row per point of the run: each outcome's probability, then their entropy in bits.
  [[nodiscard]] Eigen::Block<const RealMatrix> columns(const GridRun& run,
                                                       const Steps& shift) const;
  /// That of one outcome or count, at each point of the run.
  [[nodiscard]] RealVector chances_of(int outcome, const GridRun& run, const Steps& shift) const;

 private:
  /// The lattice points that differ along the last axis alone.
  struct Line {
    Steps first_place;
    /// The columns; for photons also the chance of each mean, and then the means.
    RealMatrix values;
    Stretch solved;
    Stretch wanted;
  };

  [[nodiscard]] RealVector point_at(const Steps& place) const;
  [[nodiscard]] std::string fault_at_corners(const StepBox& box) const;
  [[nodiscard]] Index line_of(const Steps& place, const Steps& shift) const;
  [[nodiscard]] Index row_of(const Steps& place, const Steps& shift) const;
  void solve(std::span<const std::pair<Line*, Index>> rows);
  [[nodiscard]] Index classes() const;
  [[nodiscard]] Index means() const;
  /// For photons: a column for each point, with the classes, the chances of the means, and those.
  [[nodiscard]] RealMatrix counted_at(const RealMatrix& points);

  const Grid& grid_;
  StateFamily& family_;
  Detector povm_;
  RealVector offset_;
  RealVector spacing_;
  Index last_axis_;
  StepBox allowed_;
  Steps lattice_shape_;
  std::vector<Line> lines_;
  /// As for CountTable::in_classes, and its last result.
  std::vector<Index> edges_;
  RealMatrix in_classes_;
};

}  // namespace qestim::detail
