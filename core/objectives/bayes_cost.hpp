#pragma once

#include <optional>

#include "core/numerics/types.hpp"

// The cost of estimating x by e is (f(x) - f(e))' W (f(x) - f(e)). For the squared error the
// features f are x itself. For a phase they are its sine and cosine, which gives 4 sin^2(error/2).
// So its mean over a prior needs only the moments <rho> and <f rho>, which a StateJet holds as its
// state and its derivatives. The least over all measurements is of Personick, IEEE Trans. Inf.
// Theory 17, 240 (1971); for a phase, of Demkowicz-Dobrzanski, Phys. Rev. A 83, 061802 (2011).

namespace qestim::detail {

/// All x are offsets from some origin.
class BayesCost {
 public:
  /// `weight` has a row for each unknown. With a `phase` it has one entry that is not zero.
  BayesCost(const RealMatrix& weight, std::optional<Index> phase);

  [[nodiscard]] std::optional<Index> phase() const { return phase_; }
  /// Of the features: a phase's sine stands in its place, and its cosine comes last.
  [[nodiscard]] Index size() const { return weight_.rows(); }
  [[nodiscard]] RealVector features(const RealVector& offset) const;
  /// The inverse of that. A phase lies within pi of the origin.
  [[nodiscard]] RealVector offset_of(const RealVector& features) const;

  /// <f' W f>, from <x x'>. The mean cost is this less the gains of the outcomes.
  [[nodiscard]] double spread(const RealMatrix& second_moment) const;

  /// The features of the estimate that gains most, for an outcome with <p> and <f p>.
  [[nodiscard]] RealVector best_estimate(double probability, const RealVector& moment) const;
  [[nodiscard]] double gain(double probability, const RealVector& moment,
                            const RealVector& estimate) const;
  /// The derivative of that gain by the probability, and then by the moment.
  [[nodiscard]] RealVector gain_slopes(const RealVector& estimate) const;

  /// The most that the outcomes of any measurement gain. `gradient` may be null.
  [[nodiscard]] double quantum_gain(const StateJet& moments, StateJet* gradient) const;

 private:
  [[nodiscard]] double periodic_gain(const StateJet& moments, StateJet* gradient) const;

  RealMatrix weight_;
  std::optional<Index> phase_;
};

}  // namespace qestim::detail
