#pragma once

#include <functional>
#include <map>
#include <span>
#include <string>

#include "core/numerics/types.hpp"

// Bayesian bounds and estimation from states that the caller supplies. Every function throws
// InputError for input that has no physical meaning. The bounds are those of Zhang et al., Phys.
// Rev. Research 4, 043057 (2022).

namespace qestim {

/// A prior on a grid, whose points are numbered with the last axis running fastest.
struct PriorTable {
  /// The rising values of each unknown. Only the Ziv-Zakai bound needs them equally spaced.
  std::vector<RealVector> axes;
  /// At each point, in any normalisation; empty for a flat prior.
  RealVector density = {};
  /// Its derivatives, unknowns x points; if empty, they come from differences.
  RealMatrix slopes = {};
};

struct BayesOptions {
  /// For the classical bounds and the cost; if empty, that of `near_sic_fiducial`.
  Povm povm = {};
  /// For the cost and its bound; the identity if empty.
  RealMatrix weight = {};
  /// Each unknown's bias and its derivative by that unknown, unknowns x points; none if empty.
  RealMatrix bias = {};
  RealMatrix bias_slopes = {};
  /// For the cost, unknowns x outcomes; the posterior mean if empty.
  RealMatrix estimator = {};
};

struct BayesBounds {
  /// By name. Only the RLD and LLD give imaginary parts, and a number is 1 x 1.
  std::map<std::string, Matrix> values;
  std::vector<std::string> warnings;
};

/// The state at any values of the unknowns. "qzzb", "bcb" and "bayes_cost" need no derivatives.
using StateFunction = std::function<StateJet(const RealVector& unknowns)>;

/// `quantities` are named as in a job: "bqfim", "bcrb1", "qvtb_rld", "qzzb" and so on. On
/// equally spaced axes and without a bias, it also asks for states between the points, and warns if
/// the grid is too coarse.
[[nodiscard]] BayesBounds bayes_bounds(const PriorTable& prior, const StateFunction& state_at,
                                       const std::vector<std::string>& quantities,
                                       const BayesOptions& options = {});
/// From a state for each grid point. An outcome or eigenvalue that vanishes at a point gives no
/// information there, as a table cannot show its limit.
[[nodiscard]] BayesBounds bayes_bounds(const PriorTable& prior, std::span<const StateJet> states,
                                       const std::vector<std::string>& quantities,
                                       const BayesOptions& options = {});

struct Inference {
  /// Normalised, at each grid point.
  RealVector posterior;
  RealVector log_likelihood;
  RealVector mean;
  RealVector map;
  RealVector mle;
  RealMatrix covariance;
  /// A row per unknown: the ends of the interval that leaves equal tails of its marginal.
  RealMatrix credible_intervals;
  std::vector<std::string> warnings;
};

/// From a state for each grid point, and outcomes of `povm` that count from 0.
[[nodiscard]] Inference infer(const PriorTable& prior, std::span<const StateJet> states,
                              const Povm& povm, std::span<const int> outcomes,
                              double credibility = 0.95);

}  // namespace qestim
