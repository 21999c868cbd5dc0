#include "core/bayes/fit.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>

#include "core/bayes/outcome_law.hpp"
#include "core/numerics/error.hpp"

namespace qestim::detail {
namespace {

constexpr double kFalseAlarms = 1e-4;
/// Of the rivals that are proportional to a power of p.
constexpr std::array kRivalPowers = {0.1, 0.4, 0.7, 0.85, 0.95, 1.1, 1.5};
/// Of the others: how many rounds p is worth beside the frequencies.
constexpr std::array kRivalTrusts = {1.0, 4.0, 16.0, 64.0, 256.0, 2048.0, 32768.0, 1048576.0};

/// What the model expects of the rounds with one setting.
struct GroupChances {
  GroupChances(const RealVector& ideal, const Readout& readout, const Tally& group)
      : all(readout.report(ideal)) {
    std::vector<Index> outcomes;
    for (const auto& [outcome, own] : group.counts) {
      outcomes.push_back(outcome);
      counts.push_back(own.count);
    }
    seen = readout.report(ideal, outcomes);
  }

  RealVector all;
  /// Of the outcomes that occurred.
  RealVector seen;
  std::vector<double> counts;
};

/// ln q/p for q proportional to p^power.
double gain_of_power(const GroupChances& p, double power) {
  double total = 0;
  for (const double probability : p.all) total += std::pow(probability, power);
  double gain = 0;
  for (Index k = 0; k < p.seen.size(); ++k)
    gain += p.counts[k] * ((power - 1) * std::log(p.seen[k]) - std::log(total));
  return gain;
}

/// ln q/p for Polya's urn, which starts with `trust` times p and adds each outcome.
double gain_of_urn(const GroupChances& p, double trust) {
  double gain = 0;
  double rounds = 0;
  for (Index k = 0; k < p.seen.size(); ++k) {
    const double start = trust * p.seen[k];
    const double count = p.counts[k];
    gain += std::lgamma(start + count) - std::lgamma(start) - count * std::log(p.seen[k]);
    rounds += count;
  }
  return gain - std::lgamma(trust + rounds) + std::lgamma(trust);
}

/// ln q/p for the mean q of p tilted up and down, by so many of its standard deviations.
double gain_of_tilt(const OutcomeLaw& law, const Tally::Total& total, double distance) {
  std::array<double, 2> gains{};
  for (const double way : {-1.0, 1.0}) {
    double& gain = gains.at(way < 0 ? 0 : 1);
    if (total.shots == 0) {
      gain = distance * (way * (total.value - law.mean()) / total.error - distance / 2);
    } else {
      // However rare a count is, exp(s) stays far from overflow.
      constexpr double kMostTilt = 4;
      const double s =
          way * std::min(kMostTilt, distance / std::sqrt(total.shots * law.variance()));
      gain = s * total.value - total.shots * law.cumulant(s);
    }
  }
  const auto [low, high] = std::minmax(gains[0], gains[1]);
  return high + std::log1p(std::exp(low - high)) - std::numbers::ln2;
}

using Gains = std::array<double, kRivalPowers.size() + kRivalTrusts.size()>;

void add_gains(const RealVector& ideal, const Readout& readout, const Tally& tally, Gains& gains) {
  if (tally.total) {
    constexpr double kLeastDistance = 0.2;
    constexpr double kGrowth = 1.4;
    const OutcomeLaw law(ideal, readout);
    double distance = kLeastDistance / kGrowth;
    for (double& gain : gains) gain += gain_of_tilt(law, *tally.total, distance *= kGrowth);
    return;
  }
  const GroupChances p(ideal, readout, tally);
  std::size_t rival = 0;
  for (const double power : kRivalPowers) gains.at(rival++) += gain_of_power(p, power);
  for (const double trust : kRivalTrusts) gains.at(rival++) += gain_of_urn(p, trust);
}

/// ln q/p of the whole record, for the mean q of all rivals.
double log_evidence_against(const RealVector& point, const Observations& seen) {
  Gains gains{};
  for (const Scan& scan : seen.scans) {
    const RealMatrix chances = scan.chances_at(point);
    for (Index k = 0; k < chances.cols(); ++k) {
      const Tally& tally = scan.tallies[k];
      const RealVector own = scan.is_shifted() ? RealVector(point + tally.shift) : point;
      add_gains(chances.col(k) / chances.col(k).sum(), scan.povm.readout().at(own, false), tally,
                gains);
    }
  }
  const double most = std::ranges::max(gains);
  double sum = 0;
  for (const double gain : gains) sum += std::exp(gain - most);
  return most + std::log(sum / double(gains.size()));
}

FitTest verdict_on(double evidence, const Grid& grid, const RealVector& point, bool is_on_grid) {
  FitTest fit{std::min(1.0, std::exp(-evidence)), {}};
  if (!(evidence > -std::log(kFalseAlarms))) return fit;
  fit.warning = fmt::format(
      "the outcomes do not fit the model at any {}: even at the "
      "likeliest, {}, so poor a fit has a chance below 1e-{:.0f}, and the estimates mean nothing; "
      "{}, or check the model, the measurement and the order of its outcomes",
      is_on_grid ? "grid point that the prior allows" : "point that the particles have found",
      describe_point(grid.names(), point), std::floor(evidence / std::numbers::ln10),
      is_on_grid ? "widen the grid" : "widen the ranges, take more particles");
  return fit;
}

/// Within a step of `start`: with very many outcomes, the truth may fit far better than the grid
/// points around it.
RealVector likeliest_near(const Grid& grid, const RealVector& start, const Observations& seen) {
  LogLikelihood likelihood(grid, seen);
  const RealVector steps =
      RealVector::NullaryExpr(grid.unknowns(), [&](Index a) { return grid.axes()[a].step(); });
  return climb([&](const RealMatrix& points) { return likelihood.at(points); }, start,
               steps.asDiagonal(), grid.point(0).cwiseMax(start - steps),
               grid.point(grid.size() - 1).cwiseMin(start + steps));
}

FitTest fit_at(const Grid& grid, Index best, const Observations& seen) {
  const RealVector point = grid.point(best);
  double evidence = log_evidence_against(point, seen);
  if (evidence > -std::log(kFalseAlarms) && seen.has_states_off_grid) {
    evidence = log_evidence_against(likeliest_near(grid, point, seen), seen);
  }
  return verdict_on(evidence, grid, point, true);
}

}  // namespace

RealVector climb(const std::function<RealVector(const RealMatrix&)>& heights, RealVector best,
                 const RealMatrix& steps, const RealVector& least, const RealVector& most) {
  constexpr int kMostMoves = 200;
  constexpr double kLeastReach = 1e-5;
  double reach = 0.5;
  for (int move = 0; move < kMostMoves && reach > kLeastReach; ++move) {
    RealMatrix trials = best.replicate(1, 1 + 2 * steps.cols());
    for (Index k = 0; k < 2 * steps.cols(); ++k) {
      trials.col(1 + k) =
          (best + (k % 2 == 0 ? reach : -reach) * steps.col(k / 2)).cwiseMax(least).cwiseMin(most);
    }
    Index winner = 0;
    heights(trials).maxCoeff(&winner);
    best = trials.col(winner);
    if (winner == 0) reach /= 2;
  }
  return best;
}

FitTest test_fit_at(const Grid& grid, const RealVector& likeliest, const Observations& seen) {
  return verdict_on(log_evidence_against(likeliest, seen), grid, likeliest, false);
}

FitTest test_fit(const Grid& grid, const Posterior& posterior, const Observations& seen,
                 const Team& team) {
  Peak best;
  for (Index k = 0; k < posterior.share().count; ++k) {
    if (!std::isfinite(posterior.log_prior()[k])) continue;
    best.offer(posterior.log_likelihood()[k], posterior.share().first + k);
  }
  best = best.over(team);
  FitTest fit;
  team.together([&] {
    try {
      if (seen.rows > 0) fit = fit_at(grid, best.item, seen);
    } catch (const InputError& error) {
      fit.warning = fmt::format("the fit of the outcomes could not be tested: {}", error.what());
    }
  });
  return fit;
}

}  // namespace qestim::detail
