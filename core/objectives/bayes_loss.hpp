#pragma once

#include "core/moments/prior_model.hpp"
#include "core/objectives/bayes_cost.hpp"
#include "core/objectives/objective.hpp"

namespace qestim::detail {

/// What the Bayesian objectives know of the prior.
struct BayesProblem {
  /// Its features are those of a BayesCost with this `phase`, about the prior's mean.
  PriorModel averaged;
  std::optional<Index> phase = {};
  RealMatrix covariance = {};
  /// For each slice of the grid, if the readout follows the unknowns.
  std::vector<Readout> readouts = {};
};

// Both take the moments of `problem.averaged`. `gradient` may be null.

/// The mean cost of the best estimates from this measurement.
[[nodiscard]] double measured_cost(const BayesProblem& problem, const RealMatrix& weight,
                                   const StateJet& moments, const Detector& povm,
                                   LossGradient* gradient);
/// What no measurement can beat.
[[nodiscard]] double least_cost(const BayesProblem& problem, const RealMatrix& weight,
                                const StateJet& moments, LossGradient* gradient);

/// To what the objective scores: the final state, or its moments over the prior. `model` and the
/// options must outlive it.
[[nodiscard]] std::unique_ptr<Propagator> make_scored_propagator(const Model& model,
                                                                 const SolverOptions& solver,
                                                                 const ObjectiveOptions& objective);

}  // namespace qestim::detail
