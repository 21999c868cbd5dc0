#pragma once

#include "core/dynamics/propagator.hpp"

namespace qestim::detail {

/// How well one shot follows noise with a memory. Each error is relative, and the largest among the
/// state and its derivatives.
struct NoiseErrors {
  /// Of the baths: the hierarchy, and its change from the last but one that was tried.
  std::vector<Index> depths;
  double tiers = 0;
  double hierarchy = 0;

  /// Of the spectra: their points, and the change with other points in frequency and in time.
  Index frequencies = 0;
  double quadrature = 0;
  /// What the second cumulant leaves out, from sampled noise, with the standard error of that.
  double cumulant = 0;

  /// Keeps the worse of each.
  void take_worst(const NoiseErrors& other);
};

/// The shot has its probe. Of an ensemble, this is the member at the nominal values. `solved`, if
/// given, is a stage that may have propagated this shot last.
[[nodiscard]] NoiseErrors noise_errors(const Model& whole, const SolverOptions& solver,
                                       const Shot& shot, const Stage* solved = nullptr);

}  // namespace qestim::detail
