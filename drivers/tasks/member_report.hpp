#pragma once

#include "core/robust/robust_figures.hpp"
#include "drivers/tasks/task.hpp"

namespace qestim::detail {

/// Adds `ensemble` to a task's entry, and warns if its normal distributions are not converged.
void report_ensemble(const MemberSum<MeanState>& mean, double tolerance, Json& entry,
                     TaskOutput& output);
/// The same for the final state of a design, if the model has an ensemble.
void report_ensemble(const Model& model, const SolverOptions& solver, const Design& design,
                     Json& entry, TaskOutput& output);

/// Adds `robust` to the entry, and writes robust.csv with these columns of figures. `ranked` says
/// by which of them a member is the worst; the largest is, unless `least_is_worst`.
struct RobustTable {
  const Members& members;
  RealMatrix figures;
  std::vector<std::string> names;
  std::optional<Index> ranked;
  bool least_is_worst = false;
  double error = 0;
};
void report_robust(const Robustness& robust, const RobustTable& table, double tolerance,
                   Json& entry, TaskOutput& output);

}  // namespace qestim::detail
