#include "core/bayes/outcome_law.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

namespace qestim::detail {

OutcomeLaw::OutcomeLaw(const RealVector& chances, const Readout& readout)
    : weights_(readout.confused(chances)),
      means_(weights_.size()),
      is_poisson_(readout.counts_photons()) {
  Index kept = 0;
  for (Index r = 0; r < weights_.size(); ++r) {
    if (!(weights_[r] > 0)) continue;
    weights_[kept] = weights_[r];
    means_[kept++] = is_poisson_ ? readout.numbers().photons.value(r, 0) : double(r);
  }
  weights_.conservativeResize(kept);
  means_.conservativeResize(kept);
  weights_ /= weights_.sum();
}

double OutcomeLaw::mean() const { return weights_.dot(means_); }

OutcomeLaw::Tilted OutcomeLaw::tilted(double s) const {
  Tilted law{means_ * (is_poisson_ ? std::expm1(s) : s), means_ * (is_poisson_ ? std::exp(s) : 1)};
  const double top = law.weights.maxCoeff();
  for (Index r = 0; r < weights_.size(); ++r)
    law.weights[r] = weights_[r] * std::exp(law.weights[r] - top);
  law.cumulant = top + std::log(law.weights.sum());
  law.weights /= law.weights.sum();
  law.mean = law.weights.dot(law.means);
  law.variance = law.weights.dot((law.means.array() - law.mean).square().matrix()) +
                 (is_poisson_ ? law.mean : 0);
  return law;
}

// Newton's steps on the logarithm of the mean, kept within a bracket.
double OutcomeLaw::tilt_for(double mean) const {
  constexpr int kMostSteps = 200;
  constexpr double kLongestStep = 4;
  double below = -HUGE_VAL;
  double above = HUGE_VAL;
  double s = 0;
  for (int step = 0; step < kMostSteps; ++step) {
    const Tilted law = tilted(s);
    if (std::abs(law.mean - mean) <= 1e-9 * std::sqrt(law.variance)) break;
    (law.mean < mean ? below : above) = s;
    const double move = std::log(mean / law.mean) * law.mean / law.variance;
    const double next = s + std::clamp(move, -kLongestStep, kLongestStep);
    if (next == s) break;
    s = next > below && next < above ? next : (below + above) / 2;
  }
  return s;
}

// The mean of the sum's characteristic function on K points of the circle is the chance of `sum`
// plus those of sum + K, sum - K and so on. Bernstein's inequality puts those below 1e-15.
double OutcomeLaw::chance_of_sum(const Tilted& law, double shots, double sum) const {
  constexpr double kNegligibleLogarithm = -40;
  const double most = law.means.maxCoeff();
  const double whole_range = shots * most + (is_poisson_ ? 9 * std::sqrt(shots * most) + 24 : 1);
  const double reach = 8.4 * std::sqrt(shots * law.variance) + 24 * (most + 1);
  const auto half = Index(std::min(whole_range, reach) / 2) + 1;
  double total = 1;
  for (Index k = 1; k <= half; ++k) {
    const double angle = 2 * std::numbers::pi * double(k) / double(2 * half + 1);
    const Complex exponent = is_poisson_
                                 ? Complex(-2 * std::pow(std::sin(angle / 2), 2), std::sin(angle))
                                 : Complex(0, angle);
    Complex one_shot = 0;
    double envelope = 0;
    for (Index r = 0; r < law.means.size(); ++r) {
      const double size = law.weights[r] * std::exp(law.means[r] * exponent.real());
      one_shot += std::polar(size, law.means[r] * exponent.imag());
      envelope += size;
    }
    if (shots * std::log(envelope) < kNegligibleLogarithm) break;
    total += 2 * std::pow(std::norm(one_shot), shots / 2) *
             std::cos(shots * std::arg(one_shot) - sum * angle);
  }
  return total / double(2 * half + 1);
}

double OutcomeLaw::log_chance_by_levels(Index level, double shots, double mean, double sum) const {
  const double log_weight = std::log(weights_[level]);
  if (level + 1 == weights_.size()) {
    mean += shots * means_[level];
    return shots * log_weight - std::lgamma(shots + 1) + sum * std::log(mean) - mean;
  }
  double total = -HUGE_VAL;
  for (Index count = 0; count <= Index(shots); ++count) {
    const auto k = double(count);
    const double term = k * log_weight - std::lgamma(k + 1) +
                        log_chance_by_levels(level + 1, shots - k, mean + k * means_[level], sum);
    if (std::isfinite(term))
      total = std::max(total, term) + std::log1p(std::exp(-std::abs(total - term)));
  }
  return total;
}

// Tilted so that `sum` is the mean, its chance is not lost beside larger ones.
double OutcomeLaw::log_chance_of_sum(double shots, double sum) const {
  constexpr double kLeastChance = 1e-13;
  const Index last = weights_.size() - 1;
  if (last < 0) return -HUGE_VAL;
  if (is_poisson_) {
    if (sum == 0) return shots * cumulant(-HUGE_VAL);
    if (mean() == 0) return -HUGE_VAL;
  } else {
    if (sum < shots * means_[0] || sum > shots * means_[last]) return -HUGE_VAL;
    if (sum == shots * means_[0]) return shots * std::log(weights_[0]);
    if (sum == shots * means_[last]) return shots * std::log(weights_[last]);
    if (last == 1) {
      const double upper = (sum - shots * means_[0]) / (means_[1] - means_[0]);
      if (upper != std::floor(upper)) return -HUGE_VAL;
      return std::lgamma(shots + 1) - std::lgamma(upper + 1) - std::lgamma(shots - upper + 1) +
             upper * std::log(weights_[1]) + (shots - upper) * std::log(weights_[0]);
    }
  }
  const double s = tilt_for(sum / shots);
  const Tilted law = tilted(s);
  const double chance = chance_of_sum(law, shots, sum);
  // A few shots with far apart means leave deep valleys between their sums.
  constexpr double kValley = 1e-7;
  constexpr double kMostTerms = 1e6;
  if (is_poisson_ && chance < kValley && std::pow(shots + 1, double(last)) <= kMostTerms)
    return log_chance_by_levels(0, shots, 0, sum) + std::lgamma(shots + 1) - std::lgamma(sum + 1);
  return chance > kLeastChance ? std::log(chance) + shots * law.cumulant - s * sum : -HUGE_VAL;
}

}  // namespace qestim::detail
