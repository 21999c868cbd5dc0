#pragma once

#include <optional>

#include "core/particles/particles.hpp"

namespace qestim::detail {

/// The mean, the covariance, and as `map` and `mle` the best particles.
[[nodiscard]] PosteriorSummary moments_of(const Prior& prior, const Particles& particles);

/// Standard errors, from the spread between the islands.
struct MonteCarloErrors {
  RealVector mean;
  RealVector deviation;
  RealMatrix intervals;
  double log_evidence = 0;
};

struct CheckedParticles {
  /// With warnings of errors that matter, and of outcomes that do not fit.
  PosteriorSummary summary;
  MonteCarloErrors errors;
  /// As in FitTest.
  std::optional<double> goodness_of_fit;
};

/// `particles` have taken all of `seen`. The peaks are climbed from the best particles. Collective.
[[nodiscard]] CheckedParticles check_particles(const Prior& prior, const Particles& particles,
                                               const Observations& seen, double credibility,
                                               const Team& team);

}  // namespace qestim::detail
