#pragma once

#include "core/bayes/prior.hpp"
#include "core/dynamics/family.hpp"
#include "core/numerics/team.hpp"

namespace qestim::detail {

/// Of the elements that were read. A probability that cannot be told from zero is zero.
[[nodiscard]] inline auto resolved_chances(const Readings& readings) {
  const auto values = readings.values.col(0).array();
  return (values > readings.errors.col(0).array()).select(values, 0);
}

/// Outcomes x points: p(y|x) at each column of `points`, on or off a grid. A probability that
/// cannot be told from zero is zero. Not for a measurement that counts photons.
[[nodiscard]] RealMatrix outcome_probabilities(StateFamily& family, const RealMatrix& points,
                                               const Detector& povm);
/// The same for these outcomes alone, which may be any counts of photons.
[[nodiscard]] RealMatrix outcome_probabilities(StateFamily& family, const RealMatrix& points,
                                               const Detector& povm, std::span<const Index> chosen);
/// The same for the elements, before any readout.
[[nodiscard]] RealMatrix element_probabilities(StateFamily& family, const RealMatrix& points,
                                               const Detector& povm);

struct PosteriorSummary {
  RealVector mean;
  /// Grid points; the first, where several are equally likely.
  RealVector map;
  RealVector mle;
  RealMatrix covariance;
  /// A row per unknown: the ends of the interval that leaves equal tails of its marginal.
  RealMatrix intervals;
  double credibility = 0;
  /// Where the posterior presses on the grid's edge, is narrower than a few steps, or has a mean
  /// outside its interval.
  std::vector<std::string> warnings;
  /// Whether they call it narrow.
  bool is_narrow = false;
};

/// Adds the warnings that follow from the heights of an unknown's marginal, at the grid's points or
/// in bins. The first and the last stand for the ends of the axis.
void warn_of_shape(const GridAxis& axis, const RealVector& marginal, Index unknown, bool is_on_grid,
                   PosteriorSummary& summary);

/// A posterior as masses at points, whether those are a grid's or particles.
class WeightedPoints {
 public:
  virtual ~WeightedPoints() = default;

  /// Of all points; they sum to 1. Collective.
  [[nodiscard]] virtual RealVector masses() const = 0;
  /// A column for each.
  [[nodiscard]] virtual RealMatrix points() const = 0;
  /// It changes whenever the points do.
  [[nodiscard]] virtual std::int64_t moves() const = 0;
};

/// A rank's share of a posterior, kept as logarithms, which no number of outcomes can underflow.
/// Its results are the same, bit for bit, at any number of ranks. The collective methods throw
/// InputError if no point is left possible.
class Posterior {
 public:
  /// Before any outcome. Both must outlive it. Collective.
  Posterior(const Prior& prior, const Team& team);

  /// The grid points of this rank.
  [[nodiscard]] Stretch share() const { return share_; }
  /// On those points; minus infinity where the prior vanishes.
  [[nodiscard]] const RealVector& log_prior() const { return log_prior_; }
  /// On those points, and zero at first: the caller adds log p(y|x) for each outcome.
  [[nodiscard]] RealVector& log_likelihood() { return log_likelihood_; }
  [[nodiscard]] const RealVector& log_likelihood() const { return log_likelihood_; }
  /// The quadrature weights of those points.
  [[nodiscard]] const RealVector& weights() const { return weights_; }

  /// On this rank's points, normalised over the whole grid. Collective.
  [[nodiscard]] RealVector density() const;
  /// Of a density that `density` returned. Collective.
  [[nodiscard]] RealVector mean(const RealVector& density) const;
  /// On the points of one axis, for all ranks. Collective.
  [[nodiscard]] RealVector marginal(const RealVector& density, Index axis) const;
  /// The logarithm of the integral that `density` divides by. Collective.
  [[nodiscard]] double log_mass() const;
  /// The numbers of the grid points where the posterior and the likelihood peak. Collective.
  [[nodiscard]] Peak map() const;
  [[nodiscard]] Peak mle() const;
  /// Collective.
  [[nodiscard]] PosteriorSummary summarise(double credibility) const;

 private:
  [[nodiscard]] RealMatrix covariance(const RealVector& density, const RealVector& mean) const;

  const Grid& grid_;
  const Team& team_;
  Stretch share_;
  RealMatrix points_;
  RealVector weights_;
  RealVector log_prior_;
  RealVector log_likelihood_;
};

}  // namespace qestim::detail
