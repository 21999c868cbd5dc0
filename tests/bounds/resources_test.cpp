#include <gtest/gtest.h>

#include <bit>

#include "core/bounds/crossing.hpp"
#include "core/bounds/gaussian.hpp"
#include "core/bounds/limits.hpp"
#include "core/bounds/measured.hpp"
#include "core/bounds/squeezing.hpp"
#include "core/numerics/error.hpp"
#include "core/numerics/random.hpp"
#include "core/operators/sun.hpp"
#include "tests/bounds/random_states.hpp"

namespace qestim::testing {
namespace {

GaussianJet at_rest(const RealMatrix& moments, const RealMatrix& derivative) {
  const RealVector zero = RealVector::Zero(moments.rows());
  return {zero, zero, moments, {derivative}};
}

TEST(GaussianFisher, OfAThermalModeIgnoresAnIdleOne) {
  const RealMatrix one = RealMatrix::Identity(2, 2);
  EXPECT_NEAR(gaussian_fisher(at_rest(1.5 * one, one))(0, 0), 0.5, 1e-14);
  for (const double idle : {2.5, 0.5}) {
    const RealMatrix moments = RealVector{{1.5, 1.5, idle, idle}}.asDiagonal();
    const RealMatrix slope = RealVector{{1, 1, 0, 0}}.asDiagonal();
    EXPECT_NEAR(gaussian_fisher(at_rest(moments, slope))(0, 0), 0.5, 1e-14);
  }
  EXPECT_THROW((void)gaussian_fisher(at_rest(0.4 * one, one)), InputError);
  EXPECT_GT(detail::gaussian_information(at_rest(0.5 * one, one)).doubt[0], 1e6);
}

TEST(GaussianFisher, OfThePhaseOfPureStates) {
  for (const double n : {0.01, 3.0, 1e4}) {
    const double q = std::sqrt(2 * n);
    const GaussianJet coherent{RealVector{{q, 0}},
                               RealVector{{0, q}},
                               RealMatrix{{0.5 + q * q, 0}, {0, 0.5}},
                               {RealMatrix{{0, q * q}, {q * q, 0}}}};
    EXPECT_NEAR(gaussian_fisher(coherent)(0, 0) / (4 * n), 1, 1e-10);
    const double wide = std::exp(2 * std::asinh(std::sqrt(n))) / 2;
    const double turn = wide - 0.25 / wide;
    const auto squeezed = detail::gaussian_information(
        at_rest(RealMatrix{{wide, 0}, {0, 0.25 / wide}}, RealMatrix{{0, turn}, {turn, 0}}));
    EXPECT_NEAR(squeezed.fisher(0, 0) / (8 * n * (n + 1)), 1, 1e-10);
    EXPECT_LT(squeezed.doubt[0], 1e-10 * squeezed.fisher(0, 0));
  }
}

TEST(GaussianFisher, OfTwoModeSqueezing) {
  const auto pair = [](double c, double s) {
    return RealMatrix{{c, 0, s, 0}, {0, c, 0, -s}, {s, 0, c, 0}, {0, -s, 0, c}};
  };
  const double c = std::cosh(1.4);
  const double s = std::sinh(1.4);
  for (const double nu : {0.5, 2.0}) {
    EXPECT_NEAR(gaussian_fisher(at_rest(nu * pair(c, s), 2 * nu * pair(s, c)))(0, 0),
                8 * nu * nu / (nu * nu + 0.25), 1e-12);
  }
}

TEST(MeasuredFisher, HasThePublishedCodesWrongValuesRight) {
  MeasuredData data{RealVector{{49, 51}}, RealVector{{49.1, 51.1}}, 0.1, Distribution::kNormal, {}};
  EXPECT_NEAR(measured_fisher(data), 0.999375, 1e-6);
  data = {RealVector{{0, 1, 2, 1}}, RealVector{{0, 1, 2, 2}}, 0.25, Distribution::kPoisson, {}};
  EXPECT_NEAR(measured_fisher(data), 0.88855, 1e-5);
  data.shifted[0] = 0.5;
  EXPECT_THROW((void)measured_fisher(data), InputError);
  data = {RealVector{{1, 1}}, RealVector{{1, 2}}, 0.25, Distribution::kNormal, {}};
  EXPECT_THROW((void)measured_fisher(data), InputError);
}

TEST(MeasuredFisher, FindsTheInformationOfAScaleInAnyUnits) {
  detail::Random random(21);
  RealVector gamma(20'000);
  RealVector rayleigh(20'000);
  for (Index k = 0; k < gamma.size(); ++k) {
    gamma[k] = -std::log(random.uniform() * random.uniform() * random.uniform() * random.uniform());
    rayleigh[k] = std::sqrt(-std::log(random.uniform()));
  }
  const auto fisher = [](const RealVector& sample, Distribution fit, std::optional<double> origin) {
    return measured_fisher({sample, std::exp(0.01) * sample, 0.01, fit, origin});
  };
  EXPECT_NEAR(fisher(rayleigh, Distribution::kRayleigh, 0), 8e4 * (1 - 1 / std::cosh(0.01)), 1e-8);
  EXPECT_NEAR(fisher(gamma, Distribution::kGamma, 0), 4, 0.15);
  EXPECT_NEAR(fisher(rayleigh, Distribution::kRayleigh, {}), 4, 0.15);
  EXPECT_NEAR(fisher(gamma, Distribution::kGamma, {}), 4, 0.15);
  EXPECT_NEAR(fisher(1e-20 * gamma, Distribution::kGamma, {}),
              fisher(gamma, Distribution::kGamma, {}), 1e-3);
  // The information on the origin of a gamma density of shape 4 is 1 / (4 - 2).
  EXPECT_NEAR(
      measured_fisher({gamma.array() + 50, gamma.array() + 50.01, 0.01, Distribution::kGamma, {}}),
      0.5, 0.05);
}

TEST(Squeezing, FollowsOneAxisTwistingInBothBases) {
  constexpr int kSpins = 8;
  constexpr double kTwist = 0.15;
  Matrix each(1 << kSpins, 1);
  Matrix dicke = Matrix::Zero(kSpins + 1, 1);
  for (unsigned k = 0; k < each.size(); ++k) {
    const double m = kSpins / 2.0 - std::popcount(k);
    each(k) = std::polar(1 / 16.0, -kTwist * m * m + 0.4 * m);
    dicke(std::popcount(k)) += each(k);
  }
  for (Index k = 0; k <= kSpins; ++k) dicke(k) /= std::sqrt(16 * std::abs(dicke(k)));
  const double a = 1 - std::pow(std::cos(2 * kTwist), kSpins - 2);
  const double b = 4 * std::sin(kTwist) * std::pow(std::cos(kTwist), kSpins - 2);
  const double expected = 1 + (kSpins - 1) * (a - std::hypot(a, b)) / 4;
  for (const Squeezing& found : {spin_squeezing(dicke), spin_squeezing(each, SpinBasis::kPerSpin),
                                 spin_squeezing(product(dicke, dicke.adjoint()))}) {
    EXPECT_NEAR(found.kitagawa_ueda, expected, 1e-13);
    EXPECT_NEAR(found.wineland, expected / std::pow(std::cos(kTwist), 2 * kSpins - 2), 1e-13);
  }
}

TEST(Squeezing, NeedsAMeanSpin) {
  EXPECT_NEAR(spin_squeezing(Matrix{{0}, {0}, {1}}).wineland, 1, 1e-14);
  EXPECT_THROW((void)spin_squeezing(Matrix{{0}, {1}, {0}}), InputError);
  EXPECT_THROW((void)spin_squeezing(Matrix{{1}, {0}, {0}}, SpinBasis::kPerSpin), InputError);
}

TEST(TargetTime, IsRefinedFromEitherSideAndOnAPeak) {
  const auto peak = [](double t) { return t * t * std::exp(-t); };
  EXPECT_NEAR(target_time(peak, peak(0.7), 10, 7).value_or(-1), 0.7, 1e-10);
  EXPECT_NEAR(target_time(peak, peak(1.99), 10, 7).value_or(-1), 1.99, 1e-9);
  EXPECT_FALSE(target_time(peak, 0.55, 10, 7));
  EXPECT_NEAR(target_time([](double t) { return 1 / t; }, 1e9, 1, 5).value_or(-1), 1e-9, 1e-19);
  EXPECT_EQ(target_time(peak, 0, 10, 7), 0.0);
}

std::vector<KrausJet> with_phase(const std::vector<Matrix>& operators, double unit = 1) {
  std::vector<KrausJet> channel;
  channel.reserve(operators.size());
  for (const Matrix& op : operators) {
    channel.push_back({op, {product(op, Complex(0, -unit / 2) * su_generators(2)[2])}});
  }
  return channel;
}

TEST(ChannelLimit, OfAPhaseUnderDephasingAndLoss) {
  for (const double eta : {0.05, 0.8, 0.9999}) {
    const std::vector<Matrix> dephasing{std::sqrt((1 + eta) / 2) * Matrix::Identity(2, 2),
                                        std::sqrt((1 - eta) / 2) * su_generators(2)[2]};
    EXPECT_NEAR(channel_limit(with_phase(dephasing)).value / (eta * eta), 1, 1e-7);
    const double c = eta * eta / (1 - eta * eta);
    for (const std::int64_t n : {2, 100, 1'000'000'000}) {
      EXPECT_NEAR(
          channel_limit(with_phase(dephasing, 1e-9), n).value / (1e-18 * n * n * c / (n + c)), 1,
          1e-7);
    }
    const std::vector<Matrix> loss{Matrix{{std::sqrt(eta), 0}, {0, 1}},
                                   Matrix{{0, 0}, {std::sqrt(1 - eta), 0}}, Matrix::Zero(2, 2)};
    EXPECT_NEAR(channel_limit(with_phase(loss)).value, 4 * eta / std::pow(1 + std::sqrt(eta), 2),
                1e-7);
  }
  EXPECT_NEAR(channel_limit(with_phase({Matrix::Identity(2, 2)}), 5).value, 25, 1e-12);
  EXPECT_THROW((void)channel_limit(with_phase({Matrix::Identity(2, 2)}), 0), InputError);
}

TEST(ChannelLimit, IsAboveEveryProbe) {
  RandomStates random(22);
  for (const Index d : {2, 3}) {
    const Matrix isometry = random.unitary(3 * d).leftCols(d);
    const Matrix half = random.matrix(3 * d, 3 * d);
    const Matrix slope = product(half - half.adjoint(), isometry);
    std::vector<KrausJet> channel(3);
    for (Index j = 0; j < 3; ++j) {
      channel[j] = {isometry.middleRows(j * d, d), {slope.middleRows(j * d, d)}};
    }
    const double limit = channel_limit(channel).value;
    for (int trial = 0; trial < 50; ++trial) {
      EXPECT_LE(quantum_fisher(kraus_state(random.state(d, 1, 0), channel))(0, 0), limit);
    }
    EXPECT_GE(channel_limit(channel, 3).value, 3 * limit);
  }
}

TEST(ControlLimit, MeetsItsClosedForms) {
  const std::vector<Matrix> pauli = su_generators(2);
  const Matrix lowering{{0, 0}, {1, 0}};
  EXPECT_NEAR(control_limit({pauli[2], {}}, 3), 36, 1e-12);
  for (const double unit : {1.0, 1e-7}) {
    const LindbladJet decay{pauli[2] / 2, {{std::sqrt(0.1 / unit) * lowering, {}}}};
    const double expected = std::pow(80 * unit * (1 - std::exp(-0.25)), 2);
    EXPECT_NEAR(control_limit(decay, 20 * unit) / expected, 1, 1e-5);
  }
  // Noise across the signal can be corrected; a rate is learnt at 1 / gamma per unit of time.
  EXPECT_NEAR(control_limit({pauli[2] / 2, {{pauli[0], {}}}}, 3), 9, 1e-6);
  const LindbladJet rate{Matrix::Zero(2, 2), {{0.5 * lowering, {lowering}}}};
  EXPECT_NEAR(control_limit(rate, 3), 12, 1e-6);
  EXPECT_EQ(control_limit(rate, 0), 0);
}

}  // namespace
}  // namespace qestim::testing
