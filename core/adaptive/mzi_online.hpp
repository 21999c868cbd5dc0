#pragma once

#include <functional>

#include "core/adaptive/mzi.hpp"

namespace qestim::detail {

/// The z of an outcome at a phase.
[[nodiscard]] Complex outcome_rotor(double phase, int outcome);

/// The phase of the greatest merit, from 0 to pi; adding pi would only swap the outcomes.
[[nodiscard]] double phase_of_most(const std::function<double(double)>& merit_of);

/// The means of exp(ix) under a posterior, and of that times the fringe and its conjugate, where
/// the next outcome has the probability 1/2 + Re(z fringe).
struct RotorMeans {
  Complex alone;
  Complex with_fringe;
  Complex against_fringe;

  /// That to be expected after the next photon.
  [[nodiscard]] double sharpness(double phase) const;
};

/// The posterior of the phase, and the state of the photons left at each of its points. Each
/// photon costs the points times the photons left.
class MziPosterior {
 public:
  MziPosterior(const MziProbe& probe, PhaseRule prior);

  [[nodiscard]] const PhaseRule& distribution() const { return posterior_; }
  [[nodiscard]] Index photons_left() const { return photons_; }
  /// The mean of exp(ix).
  [[nodiscard]] Complex mean_rotor() const { return posterior_.moment(1); }
  /// The relative entropy of the posterior to the prior, in bits.
  [[nodiscard]] double information_gained() const;

  // The rest needs a photon left.

  [[nodiscard]] double probability(double phase, int outcome) const;
  /// The sharpness to be expected after the next photon, or the information that it gives.
  [[nodiscard]] double merit(MziTarget target, double phase) const;
  [[nodiscard]] double best_phase(MziTarget target) const;
  /// False, with nothing changed, for an outcome of probability zero.
  [[nodiscard]] bool observe(double phase, int outcome);

 private:
  void find_fringes();

  PhaseRule posterior_;
  RealVector prior_weights_;
  Index photons_;
  /// For each ket of the probe, a row per point. The rows of a point have norm 1 together.
  std::vector<Matrix> kets_;
  /// At each point, the next outcome has the probability 1/2 + Re(z fringe).
  Vector fringes_;
  RotorMeans rotors_;
};

}  // namespace qestim::detail
