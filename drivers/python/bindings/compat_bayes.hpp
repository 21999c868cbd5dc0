#pragma once

#include "core/adaptive/mzi.hpp"
#include "core/bayes/bayes.hpp"
#include "core/bayes/posterior.hpp"
#include "drivers/python/bindings/compat_table.hpp"

namespace qestim::detail::compat {

/// A quantity as a job names it, and its warnings. The prior keeps its own normalisation.
[[nodiscard]] std::pair<Matrix, std::vector<std::string>> table_bound(StateTable& table,
                                                                      const std::string& name,
                                                                      const Detector& povm,
                                                                      const BayesOptions& options,
                                                                      const Tick& tick);

/// The grid point of the least Tr W F^-1, for `povm` or, if that is empty, for any measurement.
[[nodiscard]] RealVector working_point(StateTable& table, const Detector& povm,
                                       const RealMatrix& weight);

/// The posterior over a table's grid, one outcome at a time.
class TableInference {
 public:
  /// `table` must outlive it.
  TableInference(StateTable& table, Detector povm);
  TableInference(const TableInference&) = delete;
  TableInference& operator=(const TableInference&) = delete;

  /// Takes an outcome of the model at x + `shift`. The table cannot tell how likely that is where
  /// x + `shift` is beyond it, so those points keep their share of the posterior, which is
  /// returned. Throws InputError, with nothing changed, if the outcome is impossible.
  double observe(int outcome, const RealVector& shift);

  [[nodiscard]] RealVector density() const { return posterior_.density(); }
  [[nodiscard]] RealVector log_likelihood() const { return posterior_.log_likelihood(); }
  /// By "mean", "MAP" or "MLE".
  [[nodiscard]] RealVector estimate(const std::string& estimator) const;
  /// The shift that takes the MAP estimate nearest to `target`, and that of the most mutual
  /// information. Both keep the posterior's highest peak within the table: an estimate could
  /// otherwise never move towards the side that is cut off.
  [[nodiscard]] RealVector shift_towards(const RealVector& target) const;
  [[nodiscard]] RealVector informative_shift();

 private:
  /// The least and the greatest such shift of each unknown.
  [[nodiscard]] std::pair<RealVector, RealVector> room() const;
  [[nodiscard]] RealVector shifted_logs(int outcome, const RealVector& shift, double& beyond);

  StateTable& table_;
  Detector povm_;
  Team alone_;
  Posterior posterior_;
  RealMatrix points_;
  /// For each outcome that has occurred without a shift.
  std::map<int, RealVector> unshifted_logs_;
};

/// The masses of a density of the phase.
[[nodiscard]] PhaseRule phase_rule(const RealVector& points, const RealVector& density);

}  // namespace qestim::detail::compat
