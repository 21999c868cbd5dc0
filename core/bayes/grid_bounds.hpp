#pragma once

#include <optional>
#include <string_view>

#include "core/bayes/prior.hpp"
#include "core/dynamics/family.hpp"
#include "core/numerics/team.hpp"

// Bounds on the mean square error under a prior p, as integrals over its grid by Simpson's rule:
// the means of F and of its inverse, with a bias if one is given; Van Trees' (I_p + mean F)^-1,
// whose quantum form is of Tsang, Wiseman and Caves, Phys. Rev. Lett. 106, 090401 (2011); the
// optimal biased bound of Liu and Yuan, New J. Phys. 18, 093009 (2016); and the quantum Ziv-Zakai
// bound of Tsang, Phys. Rev. Lett. 108, 230401 (2012). docs/equations.md has them all.

namespace qestim::detail {

/// Which Fisher matrix a bound is built on. The LLD has that of the RLD.
enum class Fisher { kNone, kClassical, kSld, kRld };

struct BayesQuantity {
  enum class Kind {
    kAverage,
    kType1,
    kType2,
    kType3,
    kVanTrees,
    kOptimalBiased,
    kZivZakai,
    kCostBound,
    kCost,
  };

  std::string name;
  Kind kind;
  Fisher fisher;

  [[nodiscard]] bool is_matrix() const { return kind <= Kind::kVanTrees; }
  [[nodiscard]] bool takes_one_unknown() const {
    return kind == Kind::kOptimalBiased || kind == Kind::kZivZakai;
  }
};

/// Every quantity, under its name in a job.
[[nodiscard]] const std::vector<BayesQuantity>& bayes_quantities();

struct BayesRequest {
  std::vector<BayesQuantity> quantities;
  Detector povm;
  RealMatrix weight;
  /// One per unknown, or none.
  std::vector<PointFunction> bias;
  /// Unknowns x outcomes. If it is empty, the posterior's mean or else its peak is the estimate.
  /// The last column also serves for any greater count of photons.
  RealMatrix estimator;
  bool estimate_by_peak = false;
  /// Whether states exist between the grid's points, where limits are looked for.
  bool has_states_off_grid = true;
  /// A bound that is a matrix has no rows or columns for them.
  std::vector<Index> nuisances = {};
  /// The one wanted unknown, if the cost and its bound are to be periodic in it.
  std::optional<Index> phase = {};

  [[nodiscard]] bool wants(std::initializer_list<BayesQuantity::Kind> kinds) const;
  [[nodiscard]] bool wants(BayesQuantity::Kind kind, Fisher fisher) const;
  [[nodiscard]] bool uses(Fisher fisher) const;
  [[nodiscard]] bool needs_povm() const;
  [[nodiscard]] Derivatives derivatives() const;
};

struct BayesFindings {
  /// In the order of the quantities; a number is 1 x 1.
  std::vector<Matrix> values;
  /// That of the cost, if it was asked for.
  RealMatrix estimator;
  /// The standard deviation of each unknown under the prior.
  std::vector<double> prior_deviations;
  std::vector<std::string> warnings;
};

/// One pass over this rank's share of the grid. Only the Ziv-Zakai bound stores states. Every rank
/// gets the same findings, bit for bit, however many there are. Collective.
[[nodiscard]] BayesFindings grid_bounds(const Prior& prior, StateFamily& family,
                                        const BayesRequest& request, const Team& team);

}  // namespace qestim::detail
