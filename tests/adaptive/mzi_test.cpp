#include <gtest/gtest.h>

#include <cmath>
#include <numbers>

#include "core/adaptive/mzi_harmonics.hpp"
#include "core/adaptive/mzi_offline.hpp"
#include "core/adaptive/mzi_online.hpp"
#include "core/bayes/grid.hpp"
#include "core/kernels/adaptive_kernel.hpp"
#include "parallel/search/search.hpp"

namespace qestim::detail {
namespace {

using std::numbers::pi;
constexpr auto kSharpness = MziTarget::kSharpness;
constexpr auto kInformation = MziTarget::kMutualInformation;

double least_variance(Index photons) { return std::pow(std::tan(pi / double(photons + 2)), 2); }

Matrix random_inputs(Random& random, Index photons, Index rank) {
  const Matrix kets = Matrix::NullaryExpr(photons + 1, rank, [&] {
                        const double real = random.normal();
                        return Complex(real, random.normal());
                      }).normalized();
  return rank == 1 ? kets : kets * kets.adjoint();
}

Point random_steps(Random& random, Index photons) {
  Point steps(photons);
  for (double& step : steps) step = pi * (2 * random.uniform() - 1);
  return steps;
}

PhaseRule lopsided_prior(Index points) {
  const GridAxis axis("x", spaced_points(-0.5, 2, points));
  const RealVector masses = axis.weights.array() * (1 + axis.points.array());
  return {axis.points, masses / masses.sum()};
}

/// The definition itself: a sin(theta) + b cos(theta), over the root of the number of photons.
double string_probability(Matrix rho, unsigned string, const Point& steps, double phase, double x) {
  if (rho.cols() == 1) rho = rho * rho.adjoint();
  for (Index left = rho.rows() - 1, photon = 0; left > 0; --left, ++photon) {
    const unsigned outcome = (string >> photon) % 2;
    const double theta = (x - phase) / 2 + outcome * pi / 2;
    Matrix jump = Matrix::Zero(left, left + 1);
    for (Index k = 0; k < left; ++k) {
      jump(k, k + 1) = std::sin(theta) * std::sqrt(double(k + 1) / double(left));
      jump(k, k) = std::cos(theta) * std::sqrt(double(left - k) / double(left));
    }
    rho = jump * rho * jump.adjoint();
    phase -= (outcome == 0 ? 1 : -1) * steps[photon];
  }
  return rho(0, 0).real();
}

double merit_by_definition(const Matrix& inputs, const PhaseRule& prior, MziTarget target,
                           double first_phase, const Point& steps) {
  double merit = 0;
  for (unsigned string = 0; string < 1U << steps.size(); ++string) {
    const RealVector p = prior.points.unaryExpr(
        [&](double x) { return string_probability(inputs, string, steps, first_phase, x); });
    const PhaseRule joint{prior.points, prior.weights.cwiseProduct(p)};
    const RealVector bits =
        (p / joint.weights.sum()).unaryExpr([](double r) { return r > 0 ? std::log2(r) : 0; });
    merit += target == kSharpness ? std::abs(joint.moment(1)) : joint.weights.dot(bits);
  }
  return merit;
}

/// The mean over all outcomes of the online scheme's last sharpness.
double online_sharpness(const MziPosterior& posterior, MziTarget target) {
  if (posterior.photons_left() == 0) return std::abs(posterior.distribution().moment(1));
  const double phase = posterior.best_phase(target);
  double mean = 0;
  for (const int outcome : {0, 1}) {
    MziPosterior next = posterior;
    if (!next.observe(phase, outcome)) continue;
    mean += posterior.probability(phase, outcome) * online_sharpness(next, target);
  }
  return mean;
}

TEST(Entropy, FollowsTheLogarithmAtEveryPlace) {
  const std::vector<double> probabilities = {0,     1,    0.5, 1e-300, -1e-17, 0.3,
                                             0.999, 1e-5, 0.7, 0.3,    1e-310};
  std::vector<double> terms = probabilities;
  to_entropy_terms(terms);
  for (std::size_t k = 0; k < terms.size(); ++k) {
    const double p = probabilities[k];
    EXPECT_NEAR(terms[k], p > 0 ? -p * std::log2(p) : 0, 1e-14 * terms[k] + 1e-305) << p;
  }
  EXPECT_EQ(terms[5], terms[9]);
}

TEST(MziOffline, TwoPhotonsInTheSineStateReachTheLimitAndNoMore) {
  const MziProbe in_arms = berry_wiseman_probe(2);
  for (const MziProbe& probe : {in_arms, probe_from_inputs(in_arms.kets)}) {
    MziTree tree(probe, flat_circle(16), kSharpness, 0);
    EXPECT_NEAR(tree.merit(Point{pi / 2, 0}), std::cos(pi / 4), 1e-14);
  }
}

TEST(MziOffline, OnePhotonHasItsClosedForms) {
  const MziProbe probe = berry_wiseman_probe(1);
  const PhaseRule flat = flat_circle(fine_circle_size(1));
  EXPECT_NEAR(MziTree(probe, flat, kSharpness, 0).merit({}), 0.5, 1e-14);
  EXPECT_NEAR(MziTree(probe, flat, kInformation, 0).merit({}), std::numbers::log2e - 1, 1e-8);
}

TEST(MziOffline, AgreesWithTheDefinition) {
  Random random(1);
  for (const auto& [photons, rank] : {std::pair<Index, Index>{1, 1}, {3, 2}, {4, 1}, {9, 3}}) {
    for (const MziTarget target : {kSharpness, kInformation}) {
      const Matrix inputs = random_inputs(random, photons, rank);
      const Point steps = random_steps(random, photons);
      const PhaseRule prior = lopsided_prior(7);
      EXPECT_NEAR(MziTree(probe_from_inputs(inputs), prior, target, 0.4).merit(steps),
                  merit_by_definition(inputs, prior, target, 0.4, steps), 1e-12);
    }
  }
}

TEST(MziOffline, HalfOfTheStringsStandForAllWhereTheyMirrorEachOther) {
  Random random(2);
  const Point steps = random_steps(random, 9);
  MziProbe probe{random_inputs(random, 9, 1).real().normalized()};
  for (const MziTarget target : {kSharpness, kInformation}) {
    const double halved = MziTree(probe, flat_circle(40), target, 0).merit(steps);
    EXPECT_NEAR(halved, MziTree(probe, flat_circle(40), target, 2 * pi).merit(steps), 1e-13);
  }
}

TEST(MziOffline, NoProbeOrPolicyPassesTheLimit) {
  Random random(3);
  for (int trial = 0; trial < 200; ++trial) {
    const Index photons = 1 + trial % 10;
    const MziProbe probe = trial % 3 == 0 ? berry_wiseman_probe(photons)
                                          : probe_from_inputs(random_inputs(random, photons, 1));
    MziTree tree(probe, flat_circle(64), kSharpness, 0);
    EXPECT_GE(holevo_variance(tree.merit(random_steps(random, photons))),
              least_variance(photons) * (1 - 1e-12));
  }
}

TEST(MziOffline, BothMethodsBeatShotNoiseWithTenPhotons) {
  for (const std::string_view method : {"de", "pso", "cmaes"}) {
    MziPolicyProblem problem(berry_wiseman_probe(10), flat_circle(64), kSharpness, 0, std::nullopt);
    SearchOptions options;
    options.method = &method_named(method);
    options.episodes = 150;
    const double variance = holevo_variance(-search(World(), problem, options).loss);
    EXPECT_LT(variance, 1.0 / 10);
    EXPECT_GE(variance, least_variance(10));
  }
}

TEST(MziOffline, TheSearchIntegratesTheInformationToAboutFourDigits) {
  Random random(4);
  const MziProbe probe = berry_wiseman_probe(8);
  for (const PhaseRule& prior : {flat_circle(fine_circle_size(8)), lopsided_prior(401)}) {
    MziPolicyProblem problem(probe, prior, kInformation, 0, std::nullopt);
    const Point steps = random_steps(random, 7);
    const std::span<const double> point = steps;
    double loss = 0;
    problem.evaluate({&point, 1}, {&loss, 1}, {});
    EXPECT_NEAR(-loss / MziTree(probe, prior, kInformation, 0).merit(steps), 1, 5e-4);
  }
}

TEST(MziOnline, ThePosteriorFollowsTheDefinition) {
  Random random(5);
  const Matrix inputs = random_inputs(random, 6, 2);
  const Point steps = random_steps(random, 6);
  PhaseRule expected = lopsided_prior(21);
  MziPosterior posterior(probe_from_inputs(inputs), expected);
  constexpr unsigned kString = 0b011010;
  double phase = 0.3;
  double evidence = 1;
  for (int photon = 0; photon < 6; ++photon) {
    const int outcome = (kString >> photon) % 2;
    evidence *= posterior.probability(phase, outcome);
    ASSERT_TRUE(posterior.observe(phase, outcome));
    phase -= (outcome == 0 ? 1 : -1) * steps[photon];
  }
  expected.weights.array() *= expected.points.array().unaryExpr(
      [&](double x) { return string_probability(inputs, kString, steps, 0.3, x); });
  EXPECT_NEAR(evidence, expected.weights.sum(), 1e-14);
  EXPECT_LT((posterior.distribution().weights - expected.weights / evidence).norm(), 1e-13);
}

TEST(MziOnline, TheChosenPhaseHasTheGreatestExpectedMerit) {
  Random random(6);
  for (const MziTarget target : {kSharpness, kInformation}) {
    const MziProbe probe = probe_from_inputs(random_inputs(random, 5, 1));
    const MziPosterior posterior(probe, lopsided_prior(41));
    const double best = posterior.best_phase(target);
    double expected = 0;
    for (const int outcome : {0, 1}) {
      MziPosterior next = posterior;
      ASSERT_TRUE(next.observe(best, outcome));
      expected += posterior.probability(best, outcome) *
                  (target == kSharpness ? std::abs(next.distribution().moment(1))
                                        : next.information_gained());
    }
    EXPECT_NEAR(posterior.merit(target, best), expected, 1e-13);
    for (int k = 0; k < 1000; ++k) {
      ASSERT_LE(posterior.merit(target, 2 * pi * random.uniform()), expected + 1e-13);
    }
  }
}

TEST(MziOnline, TheVarianceLiesBetweenTheLimitAndShotNoise) {
  for (Index photons = 1; photons <= 10; ++photons) {
    const MziPosterior start(berry_wiseman_probe(photons), flat_circle(48));
    const double variance = holevo_variance(online_sharpness(start, kSharpness));
    EXPECT_GE(variance, least_variance(photons) * (1 - 1e-12));
    EXPECT_GE(holevo_variance(online_sharpness(start, kInformation)),
              least_variance(photons) * (1 - 1e-12));
    if (photons == 5) {
      // From the same scheme in NumPy, written in the input modes.
      EXPECT_NEAR(variance, 0.2766348064, 1e-7);
    }
    if (photons == 10) {
      EXPECT_LT(variance, 1.0 / 10);
    }
  }
}

TEST(MziOnline, HarmonicsGiveThePosteriorOfThePoints) {
  Random random(7);
  const MziProbe probe = probe_from_inputs(random_inputs(random, 30, 2));
  MziPosterior points(probe, flat_circle(64));
  MziHarmonics harmonics(probe);
  while (points.photons_left() > 0) {
    const double phase = harmonics.sharpest_phase();
    EXPECT_NEAR(points.merit(kSharpness, phase),
                points.merit(kSharpness, points.best_phase(kSharpness)), 1e-13);
    const int outcome = random.uniform() < points.probability(phase, 0) ? 0 : 1;
    ASSERT_TRUE(points.observe(phase, outcome) && harmonics.observe(phase, outcome));
    const PhaseRule& expected = points.distribution();
    EXPECT_LT(std::abs(harmonics.mean_rotor() - points.mean_rotor()), 1e-13);
    EXPECT_LT((harmonics.distribution(expected.points).weights - expected.weights).norm(), 1e-13);
  }
}

TEST(MziOnline, AnImpossibleOutcomeChangesNothing) {
  // Two photons that enter by different ports leave together where x = Phi + pi/2.
  const MziProbe twins = probe_from_inputs(Vector::Unit(3, 1));
  MziPosterior posterior(twins, {RealVector::Constant(1, pi / 2), RealVector::Ones(1)});
  ASSERT_TRUE(posterior.observe(0, 0));
  EXPECT_FALSE(posterior.observe(0, 1));
  EXPECT_EQ(posterior.photons_left(), 1);
  EXPECT_TRUE(posterior.observe(0, 0));
}

}  // namespace
}  // namespace qestim::detail
