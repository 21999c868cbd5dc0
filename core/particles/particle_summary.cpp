#include "core/particles/particle_summary.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/bayes/fit.hpp"
#include "core/numerics/cholesky.hpp"
#include "core/numerics/progress.hpp"

namespace qestim::detail {
namespace {

/// In standard deviations of the posterior.
constexpr double kMonteCarloTolerance = 0.1;
/// Beyond this, two or three islands hold nearly all the weight.
constexpr double kEvidenceTolerance = 0.5;

/// The values of one unknown, rising, with their masses and islands.
class ParticleMarginal {
 public:
  ParticleMarginal(const RealVector& values, const RealVector& masses) {
    for (Index k = 0; k < values.size(); ++k) {
      if (masses[k] > 0) items_.push_back({values[k], masses[k], k % Particles::kIslands});
    }
    std::ranges::stable_sort(items_, {}, &Item::value);
  }

  /// The mean, the deviation and the ends of the interval: of one island, or with -1 of all.
  [[nodiscard]] Eigen::Vector4d figures(Index island, double credibility) const {
    const double middle = items_[items_.size() / 2].value;
    const double mass = sum(island, [](double) { return 1.0; });
    const double mean = middle + sum(island, [&](double x) { return x - middle; }) / mass;
    const double squares = sum(island, [&](double x) { return (x - mean) * (x - mean); });
    return {mean, std::sqrt(squares / mass), quantile(island, mass * (1 - credibility) / 2),
            quantile(island, mass * (1 + credibility) / 2)};
  }

  /// In equal bins, which reach to an end of the axis if the particles nearly do. The first and the
  /// last entry are the heights at those ends.
  [[nodiscard]] RealVector heights(const GridAxis& axis) const {
    constexpr Index kBins = 40;
    constexpr double kTail = 1e-3;
    const double spread = quantile(-1, 1 - kTail) - quantile(-1, kTail);
    const double from = std::max(axis.from(), quantile(-1, kTail) - spread / 4);
    const double to = std::min(axis.to(), quantile(-1, 1 - kTail) + spread / 4);
    RealVector bins = RealVector::Zero(kBins);
    for (const Item& item : items_) {
      const double place = (item.value - from) / (to - from) * kBins;
      if (place >= 0 && place < kBins) bins[Index(place)] += item.mass;
    }
    return bins;
  }

 private:
  struct Item {
    double value;
    double mass;
    Index island;
  };

  [[nodiscard]] double sum(Index island, const auto& term) const {
    double total = 0;
    for (const Item& item : items_) {
      if (island < 0 || item.island == island) total += item.mass * term(item.value);
    }
    return total;
  }

  [[nodiscard]] double quantile(Index island, double mass) const {
    double value = 0;
    for (const Item& item : items_) {
      if (island >= 0 && item.island != island) continue;
      value = item.value;
      if ((mass -= item.mass) <= 0) break;
    }
    return value;
  }

  std::vector<Item> items_;
};

/// Of the figures that the islands give together, each with its share of the weight.
Eigen::Vector4d island_errors(const ParticleMarginal& marginal, const RealVector& shares,
                              double credibility) {
  const Eigen::Vector4d whole = marginal.figures(-1, credibility);
  Eigen::Vector4d squares = Eigen::Vector4d::Zero();
  double others = 0;
  for (Index island = 0; island < shares.size(); ++island) {
    if (!(shares[island] > 0)) continue;
    squares += shares[island] * (marginal.figures(island, credibility) - whole).cwiseAbs2();
    others += shares[island] *
              (shares.head(island).sum() + shares.tail(shares.size() - island - 1).sum());
  }
  // An island that stands alone has nothing to be compared with.
  constexpr double kAlone = 1e-12;
  if (others < kAlone) return Eigen::Vector4d::Constant(HUGE_VAL);
  return (squares * (shares.squaredNorm() / others)).cwiseSqrt();
}

std::string more_particles(const Particles& particles) {
  return fmt::format("try prior.particles = {}, or narrower ranges", 10 * particles.size());
}

void warn_of_sampling(const Prior& prior, const Particles& particles, CheckedParticles& checked) {
  const MonteCarloErrors& errors = checked.errors;
  std::vector<std::string>& warnings = checked.summary.warnings;
  Index worst = 0;
  const double error = errors.mean.cwiseMax(errors.deviation)
                           .cwiseQuotient(checked.summary.covariance.diagonal().cwiseSqrt())
                           .maxCoeff(&worst);
  const std::string advice = more_particles(particles);
  if (errors.log_evidence > kEvidenceTolerance) {
    warnings.push_back(fmt::format(
        "few particles found the posterior's peak, so they may have missed other modes, and "
        "log_evidence is in doubt; {}",
        advice));
  } else if (particles.has_stuck()) {
    warnings.push_back(
        fmt::format("the particles could hardly move through this posterior, so they may have "
                    "missed parts of it; {}",
                    advice));
  }
  if (error <= kMonteCarloTolerance) return;
  warnings.push_back(
      fmt::format("the Monte Carlo error of {} is {:.2g} of its standard deviation; {}",
                  prior.grid().axes()[worst].name, error, advice));
}

/// A mode with less than one particle's mass dies on all islands, yet may rule the variance.
void warn_of_faint_modes(const Grid& grid, const Particles::Survey& survey,
                         PosteriorSummary& summary) {
  constexpr double kMostRatio = 1.4;
  const RealVector deviations =
      (survey.points.colwise() - summary.mean).cwiseAbs2().lazyProduct(survey.masses).cwiseSqrt();
  Index worst = 0;
  const double ratio =
      deviations.cwiseQuotient(summary.covariance.diagonal().cwiseSqrt()).maxCoeff(&worst);
  if (!(ratio > kMostRatio)) return;
  summary.warnings.push_back(fmt::format(
      "the particles have lost a faint mode far from the peak: a second sample puts the "
      "standard deviation of {} at about {:.2g}, {:.2g} times theirs; quote the "
      "credible interval, or use a grid",
      grid.axes()[worst].name, deviations[worst], ratio));
}

/// Returns by how much the logarithm of the posterior has risen above the best particle's.
double climb_peaks(const Prior& prior, const Observations& seen, PosteriorSummary& summary) {
  const Grid& grid = prior.grid();
  RealMatrix steps = summary.covariance;
  if (!factor_in_place(steps)) steps = summary.covariance.diagonal().cwiseSqrt().asDiagonal();
  steps.triangularView<Eigen::StrictlyUpper>().setZero();
  LogLikelihood likelihood(grid, seen);
  double gain = 0;
  for (const bool with_prior : {true, false}) {
    const auto heights = [&](const RealMatrix& points) {
      RealVector logs = prior.log_density(points);
      // The model need not be valid where the prior vanishes.
      RealMatrix allowed = points;
      for (Index k = 0; k < logs.size(); ++k) {
        if (std::isinf(logs[k])) allowed.col(k) = points.col(0);
        if (std::isfinite(logs[k]) && !with_prior) logs[k] = 0;
      }
      return RealVector(logs + likelihood.at(allowed));
    };
    RealVector& peak = with_prior ? summary.map : summary.mle;
    const RealVector start = peak;
    peak = climb(heights, start, steps, grid.point(0), grid.point(grid.size() - 1));
    if (with_prior) gain = heights(peak)[0] - heights(start)[0];
  }
  return gain;
}

}  // namespace

PosteriorSummary moments_of(const Prior& prior, const Particles& particles) {
  RealMatrix points = particles.points();
  const RealVector masses = particles.masses();
  RealVector heights = particles.log_heights();
  PosteriorSummary summary;
  Index best = 0;
  heights.maxCoeff(&best);
  summary.map = points.col(best);
  const RealVector log_prior = prior.log_density(points);
  for (Index k = 0; k < heights.size(); ++k)
    heights[k] -= std::isfinite(heights[k]) ? log_prior[k] : 0;
  heights.maxCoeff(&best);
  summary.mle = points.col(best);

  // Counted from the peak, so that a narrow posterior far from zero loses no digits.
  points.colwise() -= summary.map;
  const RealVector offset = points.lazyProduct(masses);
  summary.mean = summary.map + offset;
  points.colwise() -= offset;
  points *= masses.cwiseSqrt().asDiagonal();
  summary.covariance = points.lazyProduct(points.transpose());
  return summary;
}

CheckedParticles check_particles(const Prior& prior, const Particles& particles,
                                 const Observations& seen, double credibility, const Team& team) {
  const Progress closing(1, 1);
  const Grid& grid = prior.grid();
  const Index unknowns = grid.unknowns();
  CheckedParticles checked{moments_of(prior, particles),
                           {RealVector(unknowns), RealVector(unknowns), RealMatrix(unknowns, 2)},
                           {}};
  PosteriorSummary& summary = checked.summary;
  MonteCarloErrors& errors = checked.errors;
  summary.credibility = credibility;
  summary.intervals.resize(unknowns, 2);

  const RealMatrix points = particles.points();
  const RealVector masses = particles.masses();
  RealVector shares = RealVector::Zero(Particles::kIslands);
  for (Index k = 0; k < masses.size(); ++k) shares[k % shares.size()] += masses[k];
  const auto islands = double(shares.size());
  errors.log_evidence =
      std::sqrt(std::max(0.0, islands * shares.squaredNorm() - 1) / (islands - 1));
  for (Index a = 0; a < unknowns; ++a) {
    const ParticleMarginal marginal(points.row(a), masses);
    summary.intervals.row(a) = marginal.figures(-1, credibility).tail(2);
    const Eigen::Vector4d found = island_errors(marginal, shares, credibility);
    errors.mean[a] = found[0];
    errors.deviation[a] = found[1];
    errors.intervals.row(a) = found.tail(2);
    warn_of_shape(grid.axes()[a], marginal.heights(grid.axes()[a]), a, false, summary);
  }
  warn_of_sampling(prior, particles, checked);
  if (seen.rows == 0) return checked;

  warn_of_faint_modes(grid, particles.survey(seen), summary);
  team.together([&] {
    // A typical particle lies half a nat below the peak for each unknown, and the best one less.
    constexpr double kMostGain = 3;
    if (climb_peaks(prior, seen, summary) > kMostGain + double(unknowns)) {
      summary.warnings.push_back(
          fmt::format("no particle is near the posterior's peak at {}, so the mean, the deviation "
                      "and log_evidence may be far off; {}",
                      describe_point(grid.names(), summary.map), more_particles(particles)));
    }
    const FitTest fit = test_fit_at(grid, summary.mle, seen);
    checked.goodness_of_fit = fit.chance;
    if (fit.warning) summary.warnings.push_back(*fit.warning);
  });
  return checked;
}

}  // namespace qestim::detail
