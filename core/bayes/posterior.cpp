#include "core/bayes/posterior.hpp"

#include <fmt/format.h>

#include <cmath>

#include "core/bayes/grid_check.hpp"
#include "core/information/inverse.hpp"
#include "core/numerics/error.hpp"
#include "core/numerics/progress.hpp"

namespace qestim::detail {
namespace {

/// Of a marginal's peak: its height at an end of the grid beyond which it is cut off visibly.
constexpr double kPressingHeight = 0.05;
/// Simpson's rule needs a standard deviation of about this many steps.
constexpr double kLeastWidth = 2;
/// In steps: the grid cannot tell how far below this a width lies.
constexpr double kLeastSeenWidth = 0.1;
/// Of a prior's peak: below this, its next points may be too small for a double.
constexpr double kFarTail = 1e-250;

/// Where the integral of a density, taken as linear between points, reaches a share of its whole.
double quantile(const RealVector& x, const RealVector& density, double share) {
  const auto area = [&](Index k) { return (x[k + 1] - x[k]) * (density[k] + density[k + 1]) / 2; };
  double rest = 0;
  for (Index k = 0; k + 1 < x.size(); ++k) rest += share * area(k);
  for (Index k = 0; k + 1 < x.size(); rest -= area(k++)) {
    if (rest > area(k) || area(k) == 0) continue;
    const double left = density[k] / (density[k] + density[k + 1]);
    const double part = rest / area(k);
    const double root = std::sqrt(std::max(0.0, left * left + (1 - 2 * left) * part));
    return part > 0 ? std::lerp(x[k], x[k + 1], part / (left + root)) : x[k];
  }
  return x[x.size() - 1];
}

void warn_at_edges(const GridAxis& axis, const RealVector& marginal, PosteriorSummary& summary) {
  const double least = kPressingHeight * marginal.maxCoeff();
  const bool low = marginal[0] > least;
  const bool high = marginal[marginal.size() - 1] > least;
  if (!low && !high) return;
  const std::string ends = low && high ? fmt::format("{:.6g} and {:.6g}", axis.from(), axis.to())
                                       : fmt::format("{:.6g}", low ? axis.from() : axis.to());
  summary.warnings.push_back(fmt::format(
      "the posterior presses on the edge of the grid at {} = {}; widen the grid unless {} cannot "
      "lie beyond it",
      axis.name, ends, axis.name));
}

/// In steps, about the standard deviation of a marginal's highest peak; infinite unless it is
/// plainly a narrow one.
double peak_width(const RealVector& marginal) {
  constexpr double kSteepFall = 0.2;
  Index top = 0;
  const double peak = marginal.maxCoeff(&top);
  double beside = 0;
  for (const Index k : {top - 2, top + 2}) {
    if (k >= 0 && k < marginal.size()) beside = std::max(beside, marginal[k] / peak);
  }
  return beside < kSteepFall ? std::sqrt(-2 / std::log(beside))
                             : std::numeric_limits<double>::infinity();
}

/// The width that counts is that along one axis, which a ridge makes less than the marginal's, and
/// that of one peak, where there are several.
void warn_if_narrow(const Grid& grid, const RealVector& peak_widths, PosteriorSummary& summary) {
  FisherInverse<double> precision;
  precision.assign(summary.covariance);
  for (Index a = 0; a < grid.unknowns(); ++a) {
    const GridAxis& axis = grid.axes()[a];
    const bool is_flat = (precision.lost().row(a).array() != 0).any();
    const double whole = is_flat ? 0 : 1 / std::sqrt(precision.inverse()(a, a)) / axis.step();
    const double steps = std::min(whole, peak_widths[a]);
    if (steps >= kLeastWidth) continue;
    summary.is_narrow = true;
    summary.warnings.push_back(fmt::format(
        "the posterior is narrower than a few grid steps in {} (a standard deviation of {:.2g} "
        "steps), so the grid limits the result; try {:.0f} points, or a narrower grid",
        axis.name, steps,
        refined_points(axis, 2 * kLeastWidth / std::max(steps, kLeastSeenWidth))));
  }
}

/// Peaks with a valley between them that is less than half as high as either.
Index count_modes(const RealVector& marginal) {
  constexpr double kAboveRounding = 1e-10;
  const double least = kAboveRounding * marginal.maxCoeff();
  Index modes = 0;
  bool is_rising = false;
  double extreme = 0;
  for (const double height : marginal) {
    if (is_rising ? height < extreme / 2 : height > std::max(2 * extreme, least)) {
      is_rising = !is_rising;
      modes += is_rising ? 1 : 0;
      extreme = height;
    }
    extreme = is_rising ? std::max(extreme, height) : std::min(extreme, height);
  }
  return modes;
}

void warn_if_mean_is_outside(const GridAxis& axis, const RealVector& marginal, Index a,
                             bool is_on_grid, PosteriorSummary& summary) {
  const double mean = summary.mean[a];
  if (mean >= summary.intervals(a, 0) && mean <= summary.intervals(a, 1)) return;
  const bool has_modes = count_modes(marginal) > 1;
  const bool is_unresolved = is_on_grid && summary.covariance(a, a) < std::pow(axis.step(), 2);
  // What is left is a skew, of which a short interval is bound to show something.
  if (!has_modes && !is_unresolved) return;
  summary.warnings.push_back(fmt::format(
      "the credible interval of {} excludes its mean: {}", axis.name,
      has_modes ? "the posterior has several modes, so no one estimate describes it"
                : "the posterior's only mode lies within a grid step, so the interval's ends are "
                  "guessed between two points and mean nothing"));
}

/// The sum over the grid of what `fill` writes for each of a rank's points.
template <class Fill>
RealVector grid_sum(const Team& team, Stretch share, Index width, const Fill& fill) {
  OrderedSum sum(width, share.first);
  RealVector term(width);
  for (Index k = 0; k < share.count; ++k) {
    fill(k, term);
    sum.add({term.data(), std::size_t(width)});
  }
  return sum.total(team);
}

template <class Values>
Peak highest(const Values& values, Stretch share, const Team& team) {
  Peak peak;
  for (Index k = 0; k < share.count; ++k) peak.offer(values[k], share.first + k);
  peak = peak.over(team);
  if (peak.item < 0) throw InputError("the outcomes have probability zero on the whole grid");
  return peak;
}

}  // namespace

void warn_of_shape(const GridAxis& axis, const RealVector& marginal, Index unknown, bool is_on_grid,
                   PosteriorSummary& summary) {
  warn_at_edges(axis, marginal, summary);
  warn_if_mean_is_outside(axis, marginal, unknown, is_on_grid, summary);
}

RealMatrix element_probabilities(StateFamily& family, const RealMatrix& points,
                                 const Detector& povm) {
  RealMatrix probabilities(std::ssize(povm), points.cols());
  Readings readings;
  std::vector<StateJet> states;
  for (Index first = 0; first < points.cols(); first += family.batch()) {
    const Progress part(double(first), double(first + family.batch()), double(points.cols()));
    family.evaluate(points.middleCols(first, std::min(family.batch(), points.cols() - first)),
                    states);
    for (Index k = 0; k < std::ssize(states); ++k) {
      povm.read_elements(states[k], readings);
      probabilities.col(first + k) = resolved_chances(readings);
    }
  }
  return probabilities;
}

RealMatrix outcome_probabilities(StateFamily& family, const RealMatrix& points,
                                 const Detector& povm) {
  RealMatrix ideal = element_probabilities(family, points, povm);
  if (povm.readout().is_ideal()) return ideal;
  RealMatrix reported(povm.outcomes(), points.cols());
  for (Index k = 0; k < points.cols(); ++k)
    reported.col(k) = povm.readout().at(points.col(k), false).confused(ideal.col(k));
  return reported;
}

RealMatrix outcome_probabilities(StateFamily& family, const RealMatrix& points,
                                 const Detector& povm, std::span<const Index> chosen) {
  if (povm.readout().is_ideal()) return element_probabilities(family, points, povm.only(chosen));
  const RealMatrix ideal = element_probabilities(family, points, povm);
  RealMatrix reported(std::ssize(chosen), points.cols());
  for (Index k = 0; k < points.cols(); ++k)
    reported.col(k) = povm.readout().at(points.col(k), false).report(ideal.col(k), chosen);
  return reported;
}

Posterior::Posterior(const Prior& prior, const Team& team)
    : grid_(prior.grid()), team_(team), share_(team.share(grid_.size())) {
  team.together([&] {
    points_ = grid_.points(share_.first, share_.count);
    weights_ = grid_.weights(share_.first, share_.count);
    log_likelihood_.setZero(share_.count);
    // Eigen's own logarithm and exponential differ between a vector's body and its tail.
    log_prior_ =
        prior.density(share_.first, share_.count).unaryExpr([](double p) { return std::log(p); });
  });
}

Peak Posterior::map() const { return highest(log_prior_ + log_likelihood_, share_, team_); }

Peak Posterior::mle() const { return highest(log_likelihood_, share_, team_); }

RealVector Posterior::density() const {
  const double peak = map().value;
  const RealVector values =
      (log_prior_ + log_likelihood_).unaryExpr([peak](double v) { return std::exp(v - peak); });
  const auto mass = [&](Index k, RealVector& term) { term[0] = weights_[k] * values[k]; };
  return values / grid_sum(team_, share_, 1, mass)[0];
}

double Posterior::log_mass() const {
  const double peak = map().value;
  const auto mass = [&](Index k, RealVector& term) {
    term[0] = weights_[k] * std::exp(log_prior_[k] + log_likelihood_[k] - peak);
  };
  return peak + std::log(grid_sum(team_, share_, 1, mass)[0]);
}

RealVector Posterior::mean(const RealVector& density) const {
  // Counted from a corner, so that a narrow grid far from zero loses no digits.
  const RealVector corner = grid_.point(0);
  return corner + grid_sum(team_, share_, grid_.unknowns(), [&](Index k, RealVector& term) {
           term = weights_[k] * density[k] * (points_.col(k) - corner);
         });
}

RealMatrix Posterior::covariance(const RealVector& density, const RealVector& mean) const {
  const Index n = grid_.unknowns();
  RealVector offset(n);
  const RealVector sum = grid_sum(team_, share_, n * n, [&](Index k, RealVector& term) {
    offset = points_.col(k) - mean;
    for (Index i = 0; i < n * n; ++i)
      term[i] = weights_[k] * density[k] * (offset[i / n] * offset[i % n]);
  });
  return sum.reshaped(n, n);
}

RealVector Posterior::marginal(const RealVector& density, Index axis) const {
  // Multiples of this add without rounding up to 8, so their order does not matter.
  constexpr double kQuantum = 0x1p-50;
  const RealVector& weights = grid_.axes()[axis].weights;
  std::vector<double> own(weights.size());
  for (Index k = 0; k < share_.count; ++k) {
    own[grid_.place(share_.first + k, axis)] +=
        std::round(weights_[k] * density[k] / kQuantum) * kQuantum;
  }
  const std::vector<double> all = team_.collect(own);
  std::vector<double> masses(all.empty() ? 0 : own.size());
  for (std::size_t k = 0; k < all.size(); ++k) masses[k % own.size()] += all[k];
  masses = team_.concatenate(masses);
  RealVector result(weights.size());
  for (Index k = 0; k < result.size(); ++k) result[k] = masses[k] == 0 ? 0 : masses[k] / weights[k];
  return result;
}

PosteriorSummary Posterior::summarise(double credibility) const {
  const RealVector values = density();
  PosteriorSummary summary;
  summary.mean = mean(values);
  summary.map = grid_.point(map().item);
  summary.mle = grid_.point(mle().item);
  summary.covariance = covariance(values, summary.mean);
  summary.credibility = credibility;
  summary.intervals.resize(grid_.unknowns(), 2);
  RealVector peak_widths(grid_.unknowns());
  for (Index a = 0; a < grid_.unknowns(); ++a) {
    const GridAxis& axis = grid_.axes()[a];
    const RealVector own = marginal(values, a);
    summary.intervals(a, 0) = quantile(axis.points, own, (1 - credibility) / 2);
    summary.intervals(a, 1) = quantile(axis.points, own, (1 + credibility) / 2);
    warn_of_shape(axis, own, a, true, summary);
    peak_widths[a] = peak_width(own);
  }
  warn_if_narrow(grid_, peak_widths, summary);
  const auto mean_log_prior = [&](Index k, RealVector& term) {
    term[0] = values[k] > 0 ? weights_[k] * values[k] * log_prior_[k] : 0;
  };
  if (grid_sum(team_, share_, 1, mean_log_prior)[0] < std::log(kFarTail)) {
    summary.warnings.emplace_back(
        "the outcomes contradict the prior, and push the posterior to where the prior underflows "
        "to zero; it may belong further out, so take a wider prior");
  }
  return summary;
}

}  // namespace qestim::detail
