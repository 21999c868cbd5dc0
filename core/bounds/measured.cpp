#include "core/bounds/measured.hpp"

#include <fmt/format.h>

#include <numbers>
#include <unsupported/Eigen/SpecialFunctions>

#include "core/bounds/checks.hpp"
#include "core/bounds/sampled_fisher.hpp"

namespace qestim::detail {
namespace {

/// Two fits. The noises are variances of their difference, in the Fisher metric.
struct FitComparison {
  double log_overlap;
  /// In the direction in which the fits differ, and summed over all directions.
  double noise_along;
  double total_noise;
};

/// The noise of a parameter that follows from the mean of `statistic`. Data that scatter more than
/// their fit expects raise it; a few that happen to lie close together must not lower it.
double noise_of_mean(const Eigen::ArrayXd& statistic, double expected_variance) {
  const double variance = (statistic - statistic.mean()).square().mean();
  const double excess = variance > expected_variance ? variance / expected_variance : 1;
  return excess / static_cast<double>(statistic.size());
}

double spread_of(const RealVector& sample) {
  const double spread =
      (sample.array() - sample.mean()).matrix().stableNorm() / std::sqrt(sample.size());
  require(sample.minCoeff() < sample.maxCoeff(), "a set of data has no spread, so nothing fits it");
  return spread;
}

double noise_of_spread(const RealVector& sample) {
  return noise_of_mean(((sample.array() - sample.mean()) / spread_of(sample)).square(), 2);
}

FitComparison compare_normal(const RealVector& first, const RealVector& second) {
  const double width = std::hypot(spread_of(first), spread_of(second));
  const double shift = (first.mean() - second.mean()) / width;
  const double stretch = (spread_of(first) - spread_of(second)) / width;
  const double by_stretch = std::log1p(-stretch * stretch) / 2;
  const double log_overlap = by_stretch - shift * shift / 4;
  const double mean_noise =
      1 / static_cast<double>(first.size()) + 1 / static_cast<double>(second.size());
  const double spread_noise = noise_of_spread(first) + noise_of_spread(second);
  const double share_of_stretch = by_stretch > log_overlap ? by_stretch / log_overlap : 1;
  return {log_overlap, std::lerp(mean_noise, spread_noise, share_of_stretch),
          mean_noise + spread_noise};
}

FitComparison compare_poisson(const RealVector& first, const RealVector& second) {
  for (const RealVector* counts : {&first, &second}) {
    require((counts->array() >= 0 && counts->array() == counts->array().round()).all(),
            "a Poisson fit needs counts: whole numbers from 0 up");
  }
  const double shift = std::sqrt(first.mean()) - std::sqrt(second.mean());
  const double noise = noise_of_mean(first, first.mean()) + noise_of_mean(second, second.mean());
  return {-shift * shift / 2, noise, noise};
}

/// ((y - origin) / scale)^power has the standard gamma density of this shape. Rayleigh's is the
/// case of power 2 and shape 1.
struct GammaFit {
  double origin;
  double power;
  double shape;
  double scale;
  double log_likelihood;

  [[nodiscard]] double log_density(double distance) const {
    const double logarithm = power * std::log(distance / scale);
    return std::log(power / distance) + shape * logarithm - std::exp(logarithm) -
           std::lgamma(shape);
  }
};

/// Solves log k - digamma(k) = skew. The left side lies between 1 / 2k and 1 / k.
double gamma_shape(double skew) {
  double low = 1 / (2 * skew);
  double high = 1 / skew;
  for (int halving = 0; halving < 52; ++halving) {
    const double middle = (low + high) / 2;
    (std::log(middle) - Eigen::numext::digamma(middle) > skew ? low : high) = middle;
  }
  return low;
}

GammaFit fit_from(const RealVector& sample, Distribution kind, double origin) {
  const Eigen::ArrayXd distances = sample.array() - origin;
  require((distances > 0).all(), "all data must lie above the origin");
  const double mean = distances.mean();
  const double skew = -(distances / mean).log().mean();
  GammaFit fit{origin, 2, 1, mean * std::sqrt((distances / mean).square().mean()), 0};
  if (kind == Distribution::kGamma) {
    require(skew > 1e-7, "the data are too narrow for a gamma fit; take the normal one");
    fit.power = 1;
    fit.shape = gamma_shape(skew);
    fit.scale = mean / fit.shape;
  }
  fit.log_likelihood = (fit.power * fit.shape - 1) * (std::log(mean / fit.scale) - skew) -
                       std::log(fit.scale) - fit.shape - std::lgamma(fit.shape);
  return fit;
}

/// The likelihood of a gamma density grows without bound as its origin nears the least datum, so
/// the fit is the first maximum that is met when coming from far away.
GammaFit fit_with_origin(const RealVector& sample, Distribution kind) {
  const double least = sample.minCoeff();
  const double spread = spread_of(sample);
  const auto at = [&](double log_gap) {
    return fit_from(sample, kind, least - spread * std::exp(log_gap));
  };
  constexpr double kStep = 0.25;
  double log_gap = 5;
  while (at(log_gap - kStep).log_likelihood > at(log_gap).log_likelihood) {
    log_gap -= kStep;
    require(log_gap > -16, "the data do not fix where the density begins; give its origin");
  }
  double low = log_gap - kStep;
  double high = log_gap + kStep;
  while (high - low > 1e-8) {
    const double reach = (high - low) / std::numbers::phi;
    if (at(high - reach).log_likelihood > at(low + reach).log_likelihood) {
      high = low + reach;
    } else {
      low = high - reach;
    }
  }
  return at(low);
}

/// By the trapezoidal rule in the logarithm of the distance from the later origin, where the
/// integrand is smooth and dies away on both sides.
double gamma_log_overlap(const GammaFit& p, const GammaFit& q) {
  const double origin = std::max(p.origin, q.origin);
  const double unit = std::max(p.scale * (p.shape + 1), q.scale * (q.shape + 1));
  const double step = 0.1 / std::sqrt(std::max({p.shape, q.shape, 1.0}));
  const double depth = std::min(40 / std::min({p.shape, q.shape, 1.0}), 600.0);
  double overlap = 0;
  for (auto k = static_cast<Index>(-depth / step); static_cast<double>(k) * step < 5; ++k) {
    const double distance = unit * std::exp(static_cast<double>(k) * step);
    const double both =
        p.log_density(origin - p.origin + distance) + q.log_density(origin - q.origin + distance);
    if (std::isfinite(both)) overlap += step * std::exp(both / 2 + std::log(distance));
  }
  return std::min(0.0, std::log(overlap));
}

double noise_of_scale(const RealVector& sample, const GammaFit& fit) {
  return noise_of_mean(((sample.array() - fit.origin) / fit.scale).pow(fit.power), fit.shape);
}

FitComparison compare_fits(const MeasuredData& data) {
  if (data.fit == Distribution::kNormal || data.fit == Distribution::kPoisson) {
    require(!data.origin, "only the gamma and Rayleigh fits have an origin");
    return data.fit == Distribution::kNormal ? compare_normal(data.reference, data.shifted)
                                             : compare_poisson(data.reference, data.shifted);
  }
  const auto fit = [&](const RealVector& sample) {
    return data.origin ? fit_from(sample, data.fit, *data.origin)
                       : fit_with_origin(sample, data.fit);
  };
  const GammaFit first = fit(data.reference);
  const GammaFit second = fit(data.shifted);
  const double noise = noise_of_scale(data.reference, first) + noise_of_scale(data.shifted, second);
  const double parameters = (data.fit == Distribution::kGamma ? 2 : 1) + (data.origin ? 0 : 1);
  return {gamma_log_overlap(first, second), noise, parameters * noise};
}

}  // namespace

SampledFisher sampled_fisher(const MeasuredData& data) {
  require(data.reference.size() > 0 && data.shifted.size() > 0, "a set of data is empty");
  require(data.reference.allFinite() && data.shifted.allFinite(), "the data hold NaN or infinity");
  require(std::isfinite(data.shift) && data.shift != 0, "the shift must be finite and not zero");
  const FitComparison found = compare_fits(data);
  // 4 (1 - B^2) is d^2 for close fits, and bounds the effect of the noise for distant ones.
  const double variance = 16 * found.noise_along * std::abs(std::expm1(2 * found.log_overlap));
  return {8 * std::abs(std::expm1(found.log_overlap)) / data.shift / data.shift,
          std::hypot(std::sqrt(variance), found.total_noise) / data.shift / data.shift};
}

std::string SampledFisher::warning() const {
  // Noise alone passes this test less than once in a thousand times.
  if (value > 2 * error) return {};
  return fmt::format(
      "sampling noise may be most of the Fisher information from the data, {:.3g} +- {:.2g}; take "
      "more data or a larger shift",
      value, error);
}

}  // namespace qestim::detail

double qestim::measured_fisher(const MeasuredData& data) {
  return detail::sampled_fisher(data).value;
}
