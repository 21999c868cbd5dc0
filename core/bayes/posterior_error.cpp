#include "core/bayes/posterior_error.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "core/bayes/fit.hpp"
#include "core/bayes/grid_walk.hpp"
#include "core/bayes/likelihood.hpp"
#include "core/numerics/progress.hpp"

namespace qestim::detail {
namespace {

constexpr double kMomentTolerance = 0.02;
/// About the error of the interval of a normal posterior that is just not called narrow.
constexpr double kIntervalTolerance = 0.1;
/// In logarithms below the peak: what the checks leave out.
constexpr double kNegligibleDepth = 36;

/// For each place on an axis, the highest log posterior there, counted from the peak. Collective.
RealVector log_profile(const Grid& grid, const Posterior& posterior, Index axis, const Team& team) {
  const Index size = grid.axes()[axis].size();
  const Stretch share = posterior.share();
  std::vector<double> own(size, -std::numeric_limits<double>::infinity());
  for (Index k = 0; k < share.count; ++k) {
    double& highest = own[grid.place(share.first + k, axis)];
    highest = std::max(highest, posterior.log_prior()[k] + posterior.log_likelihood()[k]);
  }
  const std::vector<double> all = team.collect(own);
  for (std::size_t k = 0; k < all.size(); ++k) own[k % size] = std::max(own[k % size], all[k]);
  own = team.concatenate(std::span(own).first(all.empty() ? 0 : size));
  const auto profile = RealVector::Map(own.data(), size);
  return profile.array() - profile.maxCoeff();
}

/// What a profile shows of where the posterior is.
struct AxisSupport {
  Stretch window;
  /// Of the peaks that are narrower than a step, and so may slip through the checks as well: the
  /// least width in steps, and a bound on their share of the variance.
  double least_width = std::numeric_limits<double>::infinity();
  double hidden_share = 0;
};

/// `mean` and `deviation` are in steps.
AxisSupport support_of(const RealVector& profile, double mean, double deviation) {
  constexpr Index kMargin = 2;
  constexpr double kSharpBend = 4;
  const Index size = profile.size();
  AxisSupport support;
  Index first = size;
  Index last = 0;
  double mass = 0;
  for (Index k = 0; k < size; ++k) {
    if (!(profile[k] > -kNegligibleDepth)) continue;
    first = std::min(first, k);
    last = k;
    mass += std::exp(profile[k]);
  }
  first = std::max<Index>(0, first - kMargin);
  support.window = {first, std::min(size, last + kMargin + 1) - first};
  for (Index k = 1; k + 1 < size; ++k) {
    const double left = profile[k] - profile[k - 1];
    const double right = profile[k] - profile[k + 1];
    const double bend = left + right;
    if (!(left >= 0 && right >= 0 && bend > kSharpBend && std::isfinite(bend))) continue;
    // The parabola through three logarithms is a normal peak, however narrow.
    const double top = profile[k] + (left - right) * (left - right) / (8 * bend);
    const double distance = (double(k) - mean) / std::max(deviation, 1.0);
    const double share =
        std::exp(top) * std::sqrt(2 * std::numbers::pi / bend) / mass * (1 + distance * distance);
    support.hidden_share += share;
    if (share > kMomentTolerance / 10) {
      support.least_width = std::min(support.least_width, 1 / std::sqrt(bend));
    }
  }
  return support;
}

/// A check solves the model anew for each shift, so with many of them a coarse one is made coarser
/// still, as far as that leaves it points enough.
GridCheck affordable(GridCheck check, const std::vector<Stretch>& window, double shifts) {
  constexpr double kAmplePoints = 64;
  if (check.coarseness <= 1) return check;
  double spare = 1 / check.coarseness;
  for (const Stretch& places : window) spare *= double(places.count) / kAmplePoints;
  check.coarseness *= std::max(1.0, std::min(spare, shifts));
  return check;
}

/// What a quantile at `x` lacks because the density was taken as linear between points. That is
/// alike on the grid and on its checks, so they would not show it.
double quantile_correction(const GridAxis& axis, const RealVector& density, double x,
                           double share) {
  const RealVector& points = axis.points;
  const Index last = axis.size() - 2;
  const Index above = std::upper_bound(points.begin(), points.end(), x) - points.begin();
  const Index cell = std::clamp<Index>(above - 1, 0, last);
  const auto width = [&](Index k) { return points[k + 1] - points[k]; };
  const auto slope = [&](Index k) { return (density[k + 1] - density[k]) / width(k); };
  const double height = density[cell] + slope(cell) * (x - points[cell]);
  if (!(height > 0)) return 0;
  const double spacing = width(last / 2);
  const double excess = slope(cell) - (1 - share) * slope(0) - share * slope(last);
  return std::clamp(spacing * spacing / 12 * excess / height, -spacing, spacing);
}

/// Collective.
void add_observations(const Grid& grid, const Grid& check, const Observations& seen,
                      Posterior& posterior, const Team& team) {
  const Stretch share = posterior.share();
  LogLikelihood likelihood(grid, seen);
  GridWalk walk(team, "likelihood", check.size(), GridWalk::Deal::kByShare,
                [&](const Archive& archive, const std::vector<Stretch>& items) {
                  keep_likelihoods(archive, items, share, posterior.log_likelihood());
                });
  walk.run(likelihood.batch(), [&](Stretch batch) {
    posterior.log_likelihood().segment(batch.first - share.first, batch.count) =
        likelihood.at(check.points(batch.first, batch.count));
  });
}

/// In the order mean, covariance, intervals, density. Collective.
std::vector<double> posterior_deviations(const PosteriorSummary& own, double log_mass,
                                         const Grid& check, const Posterior& posterior) {
  const PosteriorSummary other = posterior.summarise(own.credibility);
  const RealVector density = posterior.density();
  const RealVector scales = own.covariance.diagonal().cwiseSqrt();
  std::vector<double> found = {0, 0, 0, std::abs(std::expm1(posterior.log_mass() - log_mass))};
  const auto offer = [&](std::size_t figure, double difference, double scale) {
    if (difference != 0) found[figure] = std::max(found[figure], std::abs(difference) / scale);
  };
  for (Index a = 0; a < check.unknowns(); ++a) {
    offer(0, own.mean[a] - other.mean[a], scales[a]);
    for (Index b = 0; b <= a; ++b) {
      offer(1, own.covariance(a, b) - other.covariance(a, b), scales[a] * scales[b]);
    }
    const RealVector marginal = posterior.marginal(density, a);
    for (const Index side : {0, 1}) {
      const double end = other.intervals(a, side);
      const double share = (1 + (side == 0 ? -own.credibility : own.credibility)) / 2;
      const double correction = quantile_correction(check.axes()[a], marginal, end, share);
      offer(2, own.intervals(a, side) - end - correction, scales[a]);
    }
  }
  return found;
}

void warn_of_grid(const Grid& grid, const Observations& seen,
                  const std::vector<AxisSupport>& supports, CheckedPosterior& checked) {
  constexpr double kAmpleWidth = 3;
  if (!checked.errors.matter() || checked.summary.is_narrow) return;
  // No peak of the likelihood is narrower than one over this, in steps.
  RealVector refinements = RealVector::Zero(grid.unknowns());
  for (const Scan& scan : seen.scans)
    refinements = refinements.cwiseMax(fastest_turns(grid, *scan.family));
  refinements *= std::sqrt(seen.rounds());
  for (Index a = 0; a < grid.unknowns(); ++a) {
    refinements[a] = kAmpleWidth * std::max(refinements[a], 1 / supports[a].least_width);
  }
  checked.summary.warnings.push_back(checked.errors.warning(grid, refinements));
}

}  // namespace

CheckedPosterior check_posterior(const Prior& prior, const Posterior& posterior,
                                 const Observations& seen, double credibility, const Team& team,
                                 const SectionSource& earlier) {
  const Grid& grid = prior.grid();
  CheckedPosterior checked{posterior.summarise(credibility), {}};
  PosteriorSummary& summary = checked.summary;
  std::vector<AxisSupport> supports;
  std::vector<Stretch> window;
  double hidden_share = 0;
  for (Index a = 0; a < grid.unknowns(); ++a) {
    const GridAxis& axis = grid.axes()[a];
    supports.push_back(support_of(log_profile(grid, posterior, a, team),
                                  (summary.mean[a] - axis.from()) / axis.step(),
                                  std::sqrt(summary.covariance(a, a)) / axis.step()));
    window.push_back(supports.back().window);
    hidden_share = std::max(hidden_share, supports.back().hidden_share);
  }
  const double log_mass = posterior.log_mass();
  const auto deviations = [&](const GridCheck& check, const std::vector<bool>& /*wanted*/,
                              const Team& checkers) {
    const GridCheck chosen = affordable(check, window, seen.shifts());
    const Prior moved = prior.on(check_grid(grid, chosen, window));
    Posterior other(moved, checkers);
    add_observations(grid, moved.grid(), seen, other, checkers);
    return posterior_deviations(summary, log_mass, moved.grid(), other);
  };
  checked.errors = estimate_grid_errors({{"mean", kMomentTolerance},
                                         {"covariance", kMomentTolerance},
                                         {"credible_intervals", kIntervalTolerance},
                                         {"density", kMomentTolerance}},
                                        deviations, team, earlier);
  for (FigureError& figure : checked.errors.figures) figure.error += hidden_share;
  const Progress closing(1, 1);
  team.together([&] { warn_of_grid(grid, seen, supports, checked); });
  const FitTest fit = test_fit(grid, posterior, seen, team);
  checked.goodness_of_fit = fit.chance;
  if (fit.warning) summary.warnings.push_back(*fit.warning);
  return checked;
}

}  // namespace qestim::detail
