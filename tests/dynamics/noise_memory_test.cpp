#include "core/noise/noise_memory.hpp"

#include <gtest/gtest.h>

#include <cmath>

#include "core/kernels/targets.hpp"
#include "core/numerics/legendre.hpp"
#include "core/numerics/random.hpp"

namespace qestim::detail::testing {
namespace {

TEST(Legendre, BesselFunctionsMatchTheStandardLibrarys) {
  for (const double x : {1e-3, 0.4, 1.0, 3.14159265, 7.9, 17.2, 30.9, 31.5, 250.0}) {
    for (const std::size_t count : {2, 7, 32}) {
      std::vector<double> values(count);
      spherical_bessels(x, values);
      for (unsigned l = 0; l < count; ++l) {
        const double expected = std::sph_bessel(l, x);
        EXPECT_NEAR(values[l], expected, l > x ? 1e-9 * expected : 1e-12 / x) << l << " " << x;
      }
    }
  }
}

TEST(Legendre, GaussRulesIntegrateTheirHighestPower) {
  for (Index points = 1; points <= kMostLegendrePoints; ++points) {
    const GaussRule& rule = gauss_legendre(points);
    EXPECT_NEAR(rule.weights.dot(rule.nodes.array().pow(double(2 * points - 1)).matrix()),
                0.5 / double(points), 1e-15);
  }
}

class NoiseMemoryAtEveryWidth : public ::testing::TestWithParam<std::int64_t> {
 protected:
  void SetUp() override {
    hwy::SetSupportedTargetsForTest(GetParam());
    Random random(5);
    constexpr Index kFrequencies = 301;
    rule.frequencies = RealVector::LinSpaced(kFrequencies, 0, 9);
    rule.weights.resize(kFrequencies, 1);
    for (double& weight : rule.weights.reshaped()) weight = random.uniform() / kFrequencies;
    for (double& entry : signal.reshaped()) entry = random.normal();
  }
  void TearDown() override { hwy::SetSupportedTargetsForTest(0); }

  /// The integral of C(time - s) v(s) over s < time, by brute force.
  [[nodiscard]] double remembered(double time) const {
    const GaussRule& gauss = gauss_legendre(24);
    double sum = 0;
    double start = 0;
    Index column = 0;
    for (const auto& [length, nodes] : cells) {
      const double span = std::clamp(time - start, 0.0, length);
      std::vector<double> polynomials(nodes);
      for (Index k = 0; k < gauss.nodes.size(); ++k) {
        const double offset = span * gauss.nodes[k];
        legendre_polynomials(offset / length, polynomials);
        const RealVector waves = ((time - start - offset) * rule.frequencies).array().cos();
        for (Index l = 0; l < nodes; ++l) {
          sum += span * gauss.weights[k] * polynomials[l] * signal(0, column + l) *
                 waves.dot(rule.weights.col(0));
        }
      }
      start += length;
      column += nodes;
    }
    return sum;
  }

  const std::vector<SignalCell> cells{{0.7, 3}, {1.9, 6}, {0.2, 1}, {0.7, 3}};
  RealMatrix signal{1, 13};
  FrequencyRule rule;
};

INSTANTIATE_TEST_SUITE_P(Kernels, NoiseMemoryAtEveryWidth,
                         ::testing::ValuesIn(hwy::SupportedAndGeneratedTargets()),
                         [](const auto& target) { return hwy::TargetName(target.param); });

TEST_P(NoiseMemoryAtEveryWidth, MatchesTheDoubleIntegral) {
  const Memory memory = memory_of_past(cells, rule, signal);
  const GaussRule& gauss = gauss_legendre(24);
  double start = 0;
  Index column = 0;
  Index edge = 0;
  for (const auto& [length, nodes] : cells) {
    RealVector moments = RealVector::Zero(nodes);
    RealVector polynomials(nodes);
    for (Index k = 0; k < gauss.nodes.size(); ++k) {
      legendre_polynomials(gauss.nodes[k], {polynomials.data(), std::size_t(nodes)});
      moments +=
          length * gauss.weights[k] * remembered(start + length * gauss.nodes[k]) * polynomials;
    }
    EXPECT_LT((memory.moments.row(0).segment(column, nodes).transpose() - moments).norm(), 1e-13);
    start += length;
    column += nodes;
    EXPECT_NEAR(memory.at_edges(0, ++edge), remembered(start), 1e-13);
  }
}

TEST_P(NoiseMemoryAtEveryWidth, HasTheFutureAsItsAdjoint) {
  const RealMatrix other = signal.array().cos();
  const double forth = memory_of_past(cells, rule, signal).moments.cwiseProduct(other).sum();
  EXPECT_NEAR(memory_of_future(cells, rule, other).moments.cwiseProduct(signal).sum(), forth,
              1e-14);
  EXPECT_NEAR(slopes_by_weights(cells, rule, signal, other).cwiseProduct(rule.weights).sum(), forth,
              1e-14);
}

}  // namespace
}  // namespace qestim::detail::testing
