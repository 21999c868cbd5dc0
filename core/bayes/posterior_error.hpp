#pragma once

#include "core/bayes/grid_check.hpp"
#include "core/bayes/observations.hpp"

namespace qestim::detail {

struct CheckedPosterior {
  /// With warnings of grid errors that matter, and of outcomes that do not fit.
  PosteriorSummary summary;
  /// Of "mean" and "credible_intervals" in standard deviations, of "covariance" relative to the
  /// product of two, and of the "density" at the grid's points relative to itself.
  GridErrors errors;
  /// As in FitTest.
  std::optional<double> goodness_of_fit = {};
};

/// `posterior` is that of `prior`, on an equally spaced grid, after `seen`. The checks cover the
/// part of the grid where it is not negligible. `earlier` is as for `estimate_grid_errors`.
/// Collective.
[[nodiscard]] CheckedPosterior check_posterior(const Prior& prior, const Posterior& posterior,
                                               const Observations& seen, double credibility,
                                               const Team& team, const SectionSource& earlier = {});

}  // namespace qestim::detail
