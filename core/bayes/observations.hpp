#pragma once

#include <map>
#include <unordered_map>

#include "core/bayes/posterior.hpp"

namespace qestim::detail {

/// The rounds that were made with one shift of the unknowns.
struct ShiftCounts {
  RealVector shift;
  /// Of each outcome that occurred.
  std::map<int, double> counts;
};

/// `shifts` has those of each round, end to end; without them all are zero.
[[nodiscard]] std::vector<ShiftCounts> count_outcomes(std::span<const int> outcomes, Index unknowns,
                                                      std::span<const double> shifts = {});

/// An experiment and what came of it.
struct Observations {
  StateFamily& family;
  Detector povm;
  std::vector<ShiftCounts> groups;
  /// Whether states exist between the grid's points.
  bool has_states_off_grid = true;

  [[nodiscard]] double rounds() const;
};

/// The log likelihood of observations at any points. Shifts differ by whole steps of the grid, so
/// on points that do too, the model is solved once for all the shifts that meet there.
class LogLikelihood {
 public:
  /// Both must outlive it.
  LogLikelihood(const Grid& grid, const Observations& seen);

  /// At each column. No value depends on what was asked for before.
  [[nodiscard]] RealVector at(const RealMatrix& points);

 private:
  /// Where the logarithms of each point start in `known_`.
  [[nodiscard]] std::vector<Index> look_up(const RealMatrix& points);

  const Grid& grid_;
  const Observations& seen_;
  /// Those that occurred, and the place among them of each outcome.
  std::vector<Index> occurred_;
  std::map<int, Index> rows_;
  /// By the bytes of a point's place on the grid.
  std::unordered_map<std::string, Index> starts_;
  std::vector<double> known_;
};

}  // namespace qestim::detail
