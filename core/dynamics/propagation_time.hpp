#pragma once

#include "core/dynamics/propagator.hpp"

namespace qestim::detail {

/// What a propagation is for.
struct PropagationUse {
  bool with_gradient = false;
  /// The equal parts in which the way is gone, with the state read after each.
  double legs = 1;
  /// Whether the Taylor series takes it whatever that costs, as for the points of a compiled
  /// family.
  bool is_by_series = false;
};

/// The seconds of a propagation on one core of the benchmarks' machine. They serve estimates and
/// the placing of work; whatever changes a result goes by `PropagationCost::multiply_adds`.
struct PropagationTime {
  /// As `propagation_cost` gives it.
  PropagationCost cost;
  /// To build the generator and its matrices, once for a propagator.
  double setup = 0;
  double alone = 0;
  /// For each of enough shots to fill the vector lanes, and the same with
  /// `SolverOptions::is_rough`.
  double in_lanes = 0;
  double rough_in_lanes = 0;
  /// In place of `cost.bytes`, where shots go one by one.
  double bytes_alone = cost.bytes;

  [[nodiscard]] double of_first_shot() const { return setup + alone; }
};

[[nodiscard]] PropagationTime propagation_time(const Model& model, const SolverOptions& options,
                                               const Shot& shot, PropagationUse use = {});

}  // namespace qestim::detail
