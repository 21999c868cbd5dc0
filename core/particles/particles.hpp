#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <optional>

#include "core/bayes/observations.hpp"
#include "core/particles/mixture.hpp"

// Sequential Monte Carlo: Del Moral, Doucet and Jasra, J. R. Statist. Soc. B 68, 411 (2006). New
// outcomes enter as their likelihood to a power that rises from 0 to 1, in steps that each leave a
// fixed share of the effective sample. After a step the particles are resampled, and moved by
// Metropolis-Hastings until they have forgotten where they were.
//
// They live on islands, which resample apart and so give the error, as in Durham and Geweke, Adv.
// Econometrics 34, 1 (2014). The even islands and the odd ones move in turn, each by proposals that
// are fitted to the others. So every move keeps the posterior exactly, and a mode that one island
// has found reaches all.

namespace qestim::detail {

/// Every rank holds all particles, and solves the model for its share. Every method that is not
/// const is collective, and gives the same bits at any number of ranks.
class Particles {
 public:
  /// Particle k is on island k modulo this.
  static constexpr Index kIslands = 10;

  /// A sample of the prior. The references must outlive it. Collective.
  Particles(const Prior& prior, std::uint64_t seed, const Team& team)
      : Particles(prior, prior.sampling().particles, seed, team) {}

  /// Multiplies the posterior by the likelihood of `fresh`. `earlier` gives all that it has taken
  /// before, and is asked only if particles move. If no particle allows the outcomes, nothing
  /// changes, and it returns the first row after which none is left. A call that the team's
  /// checkpoint has stopped goes on from there. Calls with the same `label` must have the same
  /// `fresh`, for which the model is then solved once until particles move.
  [[nodiscard]] std::optional<std::size_t> take(const Observations& fresh,
                                                const std::function<Observations()>& earlier = {},
                                                std::optional<Index> label = {});

  /// Its masses sum to the evidence that it finds, over that of these particles, but at most to 1.
  struct Survey {
    RealMatrix points;
    RealVector masses;
  };
  /// A second sample of the posterior, which has taken all of `seen`. It stops moving at a low
  /// power of the likelihood, so modes that are too faint to keep a particle still show.
  /// Collective.
  [[nodiscard]] Survey survey(const Observations& seen) const;

  [[nodiscard]] Index size() const { return places_.cols(); }
  /// A column for each.
  [[nodiscard]] RealMatrix points() const { return in_units(places_); }
  /// They sum to 1. An island's sum is in proportion to the evidence that it has found.
  [[nodiscard]] RealVector masses() const;
  /// Of the prior times the likelihood, at each particle, but for a constant.
  [[nodiscard]] RealVector log_heights() const { return scores_.row(kSettled); }
  [[nodiscard]] double log_evidence() const;
  /// It changes whenever particles move.
  [[nodiscard]] std::int64_t sweeps() const { return sweeps_; }
  /// Whether some step had to go on with particles that had hardly moved.
  [[nodiscard]] bool has_stuck() const { return has_stuck_; }

 private:
  /// The rows of `scores_`: the logarithms of what is in the posterior, and of what is entering.
  static constexpr Index kSettled = 0;
  static constexpr Index kEntering = 1;

  /// Gives both at each column of the unknowns.
  struct Scorer {
    std::function<RealMatrix(const RealMatrix& points)> at;
    Index batch;
  };
  struct Proposals;

  Particles(const Prior& prior, Index count, std::uint64_t seed, const Team& team);

  void sample_density();
  /// Chooses each island's particles among many draws. False if too few of those have weight.
  [[nodiscard]] bool pick_from_draws();
  [[nodiscard]] RealMatrix in_units(const RealMatrix& places) const;
  /// For this rank's share of `count` places. Those outside the cube get minus infinity.
  [[nodiscard]] RealMatrix score(const Scorer& scorer, const RealMatrix& own, Index count,
                                 const Team& team);
  /// False if no particle allows what is entering.
  [[nodiscard]] bool open(const Scorer& scorer, const Team& team, std::optional<Index> label = {});
  void temper(const Scorer& scorer, const Team& team);
  void close();
  /// The effective sample's share, after the power has risen by `rise`.
  [[nodiscard]] double effective_share(double rise) const;
  void raise_power();
  void resample();
  [[nodiscard]] RealMatrix sample_of(Index half) const;
  [[nodiscard]] Proposals propose(Index half, Stretch share) const;
  void move_half(const Scorer& scorer, const Team& team);
  void keep(const Archive& archive);

  const Prior& prior_;
  std::uint64_t seed_;
  const Team& team_;
  /// Within the unit cube, which stands for the prior's ranges.
  RealMatrix places_;
  RealMatrix scores_;
  RealVector log_weights_;
  /// What has entered at the present places, by its label.
  std::map<Index, std::vector<double>> known_;
  /// Of what is entering; negative while nothing is.
  double power_ = -1;
  double first_power_ = 1;
  /// Beyond it only the weights change.
  double last_moving_power_ = 1;
  /// For each particle, about the correlation with its place at the last resampling.
  RealVector memories_;
  /// Each of half the particles: in all, and since the last resampling, or -1 once they suffice.
  std::int64_t sweeps_ = 0;
  std::int64_t sweeps_in_step_ = -1;
  /// Tuned on earlier sweeps: the share of draws from the mixture, and the length of other moves.
  double jump_share_ = 0.9;
  double reach_ = 1;
  bool has_stuck_ = false;
};

}  // namespace qestim::detail
