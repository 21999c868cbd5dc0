#include "core/bayes/outcome_law.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <random>
#include <utility>

namespace qestim::detail {

namespace {

/// A stream, as the standard library's distributions take it.
struct RandomWords {
  using result_type = std::uint32_t;  // NOLINT(readability-identifier-naming)
  static constexpr result_type min() { return 0; }
  static constexpr result_type max() { return UINT32_MAX; }
  result_type operator()() const { return random.bits(); }

  Random& random;
};

/// The first terms of the product of two power series.
RealVector convolved(const RealVector& one, const RealVector& other) {
  RealVector product = RealVector::Zero(one.size());
  for (Index k = 0; k < one.size(); ++k) {
    if (one[k] != 0) product.tail(one.size() - k) += one[k] * other.head(one.size() - k);
  }
  return product;
}

}  // namespace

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

RealVector OutcomeLaw::chances_of_sums(std::int64_t shots, Index count) const {
  RealVector power = RealVector::Zero(count);
  for (Index r = 0; r < weights_.size(); ++r) {
    if (!is_poisson_ && means_[r] < double(count)) power[Index(means_[r])] = weights_[r];
    double term = weights_[r] * std::exp(-means_[r]);
    for (Index k = 0; is_poisson_ && k < count; term *= means_[r] / double(++k)) power[k] += term;
  }
  RealVector chances;
  for (; shots > 0; shots /= 2) {
    if (shots % 2 == 1) chances = chances.size() > 0 ? convolved(power, chances) : power;
    if (shots > 1) power = convolved(power, power);
  }
  chances[count - 1] = std::max(0.0, 1 - chances.head(count - 1).sum());
  return chances;
}

RealVector OutcomeLaw::rough_chances(double shots, const RealVector& edges) const {
  RealVector chances = RealVector::Zero(edges.size() + 1);
  const auto add_normal = [&](double weight, double mean, double variance) {
    const double width = std::sqrt(2 * variance) + 1e-9;
    double below = 0;
    for (Index k = 0; k < edges.size(); ++k) {
      const double reached = std::erfc((mean - edges[k]) / width) / 2;
      chances[k] += weight * (reached - std::exchange(below, reached));
    }
    chances[edges.size()] += weight * (1 - below);
  };
  if (shots > 1) add_normal(1, shots * mean(), shots * variance());
  for (Index r = 0; shots == 1 && r < weights_.size(); ++r)
    add_normal(weights_[r], means_[r], is_poisson_ ? means_[r] : 0);
  return chances;
}

double OutcomeLaw::draw_sum(std::int64_t shots, Random& random) const {
  RandomWords words{random};
  double sum = 0;
  for (Index r = 0; r < weights_.size() && shots > 0; ++r) {
    const double share = weights_[r] / weights_.tail(weights_.size() - r).sum();
    const std::int64_t here =
        share < 1 ? std::binomial_distribution<std::int64_t>(shots, share)(words) : shots;
    sum += double(here) * means_[r];
    shots -= here;
  }
  return is_poisson_ && sum > 0 ? double(std::poisson_distribution<std::int64_t>(sum)(words)) : sum;
}

}  // namespace qestim::detail
