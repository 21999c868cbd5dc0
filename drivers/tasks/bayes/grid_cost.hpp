#pragma once

#include "core/bayes/grid_bounds.hpp"
#include "drivers/tasks/task.hpp"

// What the tasks on a prior's grid take, on the rank that has the most to do and to hold. The
// seconds are those of the benchmarks' machine. They count the coarse checks of the grid, but not
// the fine ones, which only a grid that is barely enough needs.

namespace qestim::detail {

[[nodiscard]] WorkEstimate bayes_bounds_cost(const Setup& setup, const BayesRequest& request,
                                             int ranks);

struct InferSize {
  /// The posteriors that are written.
  double densities;
  /// The propagations for each point, and the states that are measured on their way.
  double models;
  double stops = 0;
  /// The rows that hold a sum or a mean.
  double totals = 0;
};

/// `setup` is the longest of the experiments.
[[nodiscard]] WorkEstimate infer_cost(const Setup& setup, const InferSize& size, int ranks);

/// For rounds that choose among the settings of `all`, by a table with so many `columns` for each
/// point of a `panel`.
[[nodiscard]] WorkEstimate setting_cost(const Setup& setup, const InferSize& all, double rounds,
                                        double panel, double columns, int ranks);

struct AdaptSize {
  double rounds;
  double densities;
  double outcomes;
  /// The grid under every shift that is allowed, and the number of those shifts.
  double lattice_points;
  double shifts;
  bool is_by_information;
  bool seeks_working_point;
};

/// In the order in which they are spent.
struct AdaptTimes {
  double working_point;
  double lattice;
  double rounds;
  double closing;

  [[nodiscard]] double total() const { return working_point + lattice + rounds + closing; }
};

[[nodiscard]] AdaptTimes adapt_times(const Setup& setup, const AdaptSize& size, int ranks);
[[nodiscard]] double adapt_bytes(const Setup& setup, const AdaptSize& size, int ranks);

}  // namespace qestim::detail
