#pragma once

#include <optional>

#include "core/bayes/observations.hpp"

// A test of fit by betting. If outcomes come from p, and q is any rule that predicts each from the
// earlier ones, then q/p of the whole record has the mean 1, and so exceeds 1/a with a probability
// of at most a: Ramdas, Grunwald, Vovk and Shafer, Statist. Sci. 38, 576 (2023). That holds for any
// number of rounds, for rare outcomes, and for shifts that follow the outcomes. Here p is the model
// at its likeliest point, which only does better than the true one, and q a mean of rivals: p with
// more or less contrast, and p drawn towards the frequencies seen so far at the same setting.
// For a sum or a mean, they are p moved up or down by more or less of its width.

namespace qestim::detail {

struct FitTest {
  /// No less than the chance of so poor a fit; nothing if that could not be found.
  std::optional<double> chance;
  /// It is a false alarm less than once in 10,000 records.
  std::optional<std::string> warning;
};

/// At the best point that the prior allows. Collective.
[[nodiscard]] FitTest test_fit(const Grid& grid, const Posterior& posterior,
                               const Observations& seen, const Team& team);

/// At the best point that particles have found.
[[nodiscard]] FitTest test_fit_at(const Grid& grid, const RealVector& likeliest,
                                  const Observations& seen);

/// From `best` to a peak within a box, by a compass search along the columns of `steps`. `heights`
/// gives that of each column, of which the first is the best so far.
[[nodiscard]] RealVector climb(const std::function<RealVector(const RealMatrix&)>& heights,
                               RealVector best, const RealMatrix& steps, const RealVector& least,
                               const RealVector& most);

}  // namespace qestim::detail
