#include "core/bounds/sampled_fisher.hpp"

#include <gtest/gtest.h>

#include <functional>

#include "core/numerics/random.hpp"

namespace qestim::testing {
namespace {

using detail::Random;

double gamma_variate(Random& random, int shape) {
  double product = 1;
  for (int k = 0; k < shape; ++k) product *= random.uniform();
  return -std::log(product);
}

double poisson_variate(Random& random, double mean) {
  int count = -1;
  for (double time = 0; time < mean; ++count) time += gamma_variate(random, 1);
  return count;
}

/// Outcomes that are stretched by exp(x), or moved by x.
struct DataSource {
  const char* name;
  Distribution fit;
  std::optional<double> origin;
  std::function<double(Random&, double x)> draw;
  /// Of the two densities at 0 and x.
  std::function<double(double x)> overlap;
  /// A shift that 400 outcomes resolve well.
  double clear_shift;
};

std::vector<DataSource> data_sources() {
  using enum Distribution;
  const auto moved = [](double x) { return std::exp(-x * x / 8); };
  const auto stretched = [](double shape, double power) {
    return [=](double x) { return std::pow(std::cosh(power * x / 2), -shape); };
  };
  const auto counts = [](double x) {
    return std::exp(-std::pow(std::sqrt(8 + x) - std::sqrt(8.0), 2) / 2);
  };
  const auto normal = [](Random& r, double x) { return r.normal() + x; };
  const auto wider = [](Random& r, double x) { return r.normal() * std::exp(x); };
  const auto laplace = [](Random& r, double x) {
    return gamma_variate(r, 1) * (r.below(2) - 0.5) * std::exp(x);
  };
  const auto poisson = [](Random& r, double x) { return poisson_variate(r, 8 + x); };
  const auto bunched = [](Random& r, double x) { return 4 * poisson_variate(r, (8 + x) / 4); };
  const auto gamma = [](Random& r, double x) { return gamma_variate(r, 4) * std::exp(x); };
  const auto rayleigh = [](Random& r, double x) {
    return std::sqrt(gamma_variate(r, 1)) * std::exp(x);
  };
  return {{"normal mean", kNormal, {}, normal, moved, 0.8},
          {"normal width", kNormal, {}, wider, stretched(0.5, 2), 0.5},
          {"heavy tails", kNormal, {}, laplace, stretched(0.5, 2), 0.7},
          {"Poisson", kPoisson, {}, poisson, counts, 2.5},
          {"bunched counts", kPoisson, {}, bunched, counts, 4},
          {"gamma", kGamma, 0, gamma, stretched(4, 1), 0.4},
          {"gamma and its origin", kGamma, {}, gamma, stretched(4, 1), 0.4},
          {"Rayleigh", kRayleigh, 0, rayleigh, stretched(1, 2), 0.4},
          {"Rayleigh and its origin", kRayleigh, {}, rayleigh, stretched(1, 2), 0.4}};
}

struct Repeats {
  /// The mean error bar over the root-mean-square distance from the truth.
  double ratio;
  int warnings;
};

constexpr int kRepeats = 200;

Repeats repeat(const DataSource& source, double shift) {
  const double truth = 8 * (1 - source.overlap(shift)) / shift / shift;
  double squares = 0;
  double errors = 0;
  int warnings = 0;
  for (int seed = 0; seed < kRepeats; ++seed) {
    Random random(seed);
    MeasuredData data{RealVector(400), RealVector(600), shift, source.fit, source.origin};
    for (double& outcome : data.reference) outcome = source.draw(random, 0);
    for (double& outcome : data.shifted) outcome = source.draw(random, shift);
    const detail::SampledFisher found = detail::sampled_fisher(data);
    squares += std::pow(found.value - truth, 2);
    errors += found.error;
    warnings += found.warning().empty() ? 0 : 1;
  }
  return {errors / std::sqrt(kRepeats * squares), warnings};
}

TEST(SampledFisher, HasTheErrorOfRepeatedDraws) {
  for (const DataSource& source : data_sources()) {
    SCOPED_TRACE(source.name);
    const Repeats clear = repeat(source, source.clear_shift);
    EXPECT_NEAR(clear.ratio, 1, 0.25);
    EXPECT_EQ(clear.warnings, 0);
    const Repeats swamped = repeat(source, source.clear_shift / 100);
    EXPECT_NEAR(swamped.ratio, 1, 0.3);
    EXPECT_GE(swamped.warnings, kRepeats - 1);
  }
}

}  // namespace
}  // namespace qestim::testing
