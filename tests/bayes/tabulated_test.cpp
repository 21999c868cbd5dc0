// The public functions, against closed forms and simulation.

#include <gmock/gmock.h>

#include <numbers>

#include "core/bayes/bayes.hpp"
#include "core/bayes/grid.hpp"
#include "core/numerics/error.hpp"
#include "core/numerics/random.hpp"
#include "core/numerics/team.hpp"

namespace qestim::detail {
namespace {

using std::numbers::pi;
using testing::HasSubstr;
using testing::ThrowsMessage;

Matrix pauli_sum(double one, double x, double y, double z) {
  return Matrix{{one + z, Complex(x, -y)}, {Complex(x, y), one - z}};
}

/// The plus state turned about z, with its coherence times `eta`: F = eta^2.
StateJet turned(double x, double eta) {
  return {pauli_sum(1, eta * std::cos(x), eta * std::sin(x), 0) / 2,
          {pauli_sum(0, -eta * std::sin(x), eta * std::cos(x), 0) / 2}};
}

StateJet turned_ket(const RealVector& x) {
  const Complex phase = std::polar(std::sqrt(0.5), x[0]);
  return {Vector{{std::sqrt(0.5), phase}}, {Vector{{0.0, Complex(0, 1) * phase}}}};
}

std::vector<StateJet> turned_table(const RealVector& points, double eta) {
  std::vector<StateJet> states;
  for (const double x : points) states.push_back(turned(x, eta));
  return states;
}

/// P(0) = cos^2(x / 2).
Povm plus_minus() { return {pauli_sum(1, 1, 0, 0) / 2, pauli_sum(1, -1, 0, 0) / 2}; }

double figure(const BayesBounds& bounds, const std::string& name) {
  return bounds.values.at(name)(0, 0).real();
}

TEST(Simpson, IsExactForParabolasAtAnySpacingAndCount) {
  for (Index count = 3; count < 9; ++count) {
    const RealVector x = spaced_points(1, 2, count).array().square();
    EXPECT_NEAR(simpson_weights(x).dot(x.cwiseAbs2()), 21, 1e-13) << count;
  }
  EXPECT_EQ(simpson_weights(RealVector{{1.0, 4.0}}), RealVector::Constant(2, 1.5));
}

TEST(Simpson, EndsAnEvenCountWithOneParabolicPanel) {
  const RealVector twelfths{{4.0, 15.0, 12.0, 5.0}};
  EXPECT_LT((12 * simpson_weights(spaced_points(0, 3, 4)) - twelfths).norm(), 1e-13);
}

/// Plays the ranks one after another, the first last.
class RelayTeam final : public Team {
 public:
  [[nodiscard]] std::vector<double> collect(std::span<const double> own) const override {
    all_.insert(all_.begin(), own.begin(), own.end());
    return is_first ? all_ : std::vector<double>();
  }
  bool is_first = false;

 private:
  mutable std::vector<double> all_;
};

TEST(OrderedSum, DoesNotDependOnWhereTheRanksPart) {
  Random random(1);
  std::vector<double> terms(1000);
  for (double& term : terms) term = random.normal() * std::exp(5 * random.normal());
  const auto total = [&](Index each) {
    RelayTeam team;
    double sum = 0;
    for (Index first = 999 / each * each; first >= 0; first -= each) {
      OrderedSum part(1, first);
      for (Index k = first; k < std::min<Index>(first + each, 1000); ++k) part.add({&terms[k], 1});
      team.is_first = first == 0;
      sum = part.total(team)[0];
    }
    return sum;
  };
  const Eigen::Map<RealVector> all(terms.data(), 1000);
  EXPECT_NEAR(total(1000), all.sum(), 1e-14 * all.lpNorm<1>());
  for (const Index each : {1, 2, 3, 7, 64, 333, 500, 999})
    EXPECT_EQ(total(each), total(1000)) << each;
}

TEST(BayesBounds, MatchTheClosedFormsOfAPhase) {
  const PriorTable flat{{spaced_points(0, 1, 201)}};
  const std::vector<std::string> names{"bqfim", "bqcrb1", "bqcrb2", "bqcrb3", "obb", "qzzb"};
  for (const BayesBounds& bounds : {bayes_bounds(flat, turned_ket, names),
                                    bayes_bounds(flat, turned_table(flat.axes[0], 1), names)}) {
    for (int k = 0; k < 4; ++k) EXPECT_NEAR(figure(bounds, names[k]), 1, 1e-12) << names[k];
    EXPECT_NEAR(figure(bounds, "obb"), 1 - 2 * std::tanh(0.5), 1e-10);
    EXPECT_NEAR(figure(bounds, "qzzb"), 0.06284490566, 1e-10);
    EXPECT_THAT(bounds.warnings, testing::IsEmpty());
  }
}

TEST(BayesBounds, OfAStateThatSaysNothingAreThePriorsVariance) {
  const PriorTable flat{{spaced_points(3, 5, 100)}};
  const BayesBounds bounds = bayes_bounds(flat, turned_table(flat.axes[0], 0),
                                          {"obb", "qzzb", "bcb", "bayes_cost", "bqcrb1"});
  for (const char* name : {"obb", "qzzb", "bcb", "bayes_cost"}) {
    EXPECT_NEAR(figure(bounds, name), 1.0 / 3, 2e-6) << name;
  }
  EXPECT_TRUE(std::isinf(figure(bounds, "bqcrb1")));
  EXPECT_THAT(bounds.warnings, testing::Contains(HasSubstr("x0 cannot be estimated at x0 = 3")));
}

TEST(BayesBounds, WarnOfAGridThatHasAWholeFringeInEachStep) {
  const BayesOptions along_x{{pauli_sum(1, 1, 0, 0) / 2, pauli_sum(1, -1, 0, 0) / 2}};
  const StateFunction state_at = [](const RealVector& x) { return turned(x[0], 0.6); };
  const auto bounds_on = [&](Index points) {
    return bayes_bounds({{spaced_points(1, 1 + 40 * pi, points)}}, state_at, {"bcfim"}, along_x);
  };
  EXPECT_THAT(bounds_on(21).warnings, testing::ElementsAre(HasSubstr("grid is too coarse")));
  const BayesBounds fine = bounds_on(2001);
  EXPECT_THAT(fine.warnings, testing::IsEmpty());
  EXPECT_NEAR(figure(fine, "bcfim"), 1 - std::sqrt(1 - 0.6 * 0.6), 1e-12);
}

TEST(BayesBounds, KeepTheImaginaryPartOfTheRldMatrix) {
  const StateJet state{pauli_sum(1, 0, 0, 0.5) / 2,
                       {pauli_sum(0, 0.5, 0, 0), pauli_sum(0, 0, 0.5, 0)}};
  const PriorTable flat{{spaced_points(0, 1, 5), spaced_points(0, 1, 6)}};
  const BayesBounds bounds =
      bayes_bounds(flat, std::vector(30, state), {"bqfim_rld", "bqfim_lld", "bqcrb1_rld"});
  const Matrix expected = pauli_sum(4.0 / 3, 0, 2.0 / 3, 0);
  EXPECT_LT((bounds.values.at("bqfim_rld") - expected).norm(), 1e-13);
  EXPECT_LT((bounds.values.at("bqfim_lld") - expected).norm(), 1e-13);
  EXPECT_LT((bounds.values.at("bqcrb1_rld") - pauli_sum(1, 0, -0.5, 0)).norm(), 1e-13);
}

TEST(BayesBounds, TakeATabulatedBiasAndPrior) {
  // Under a unit Gaussian, with b = -x / 2 and F = 1.
  const RealVector x = spaced_points(-9, 9, 721);
  const PriorTable prior{{x}, (-x.array().square() / 2).exp()};
  BayesOptions options;
  options.bias = -x.transpose() / 2;
  options.bias_slopes = RealMatrix::Constant(1, x.size(), -0.5);
  const BayesBounds bounds =
      bayes_bounds(prior, turned_ket, {"bqcrb1", "bqcrb2", "bqcrb3", "qvtb", "obb"}, options);
  for (const auto& [name, value] : bounds.values)
    EXPECT_NEAR(value(0, 0).real(), 0.5, 1e-7) << name;
}

TEST(BayesBounds, RefuseWhatHasNoMeaning) {
  const RealVector x{{0.0, 0.1, 1.0}};
  const auto refusal = [&](const PriorTable& prior, const std::string& name, double eta) {
    return [=] { (void)bayes_bounds(prior, turned_table(x, eta), {name}); };
  };
  const auto says = [](const char* text) { return ThrowsMessage<InputError>(HasSubstr(text)); };
  EXPECT_THAT(refusal({{x}}, "qzzb", 1), says("equally spaced"));
  EXPECT_THAT(refusal({{x}}, "bqfim_rld", 1), says("do not exist at x0 = 0"));
  EXPECT_THAT(refusal({{x}}, "bqfim", 1.5), says("(at x0 = 0)"));
  EXPECT_THAT(refusal({{x, x}}, "bqfim", 1), says("3 states for 9 grid points"));
  EXPECT_THAT(refusal({{x}, RealVector{{1.0, -1.0, 1.0}}}, "bcb", 1), says("negative at x0 = 0.1"));
  EXPECT_THAT(refusal({{x}, RealVector{{1.0, NAN, 1.0}}}, "bcb", 1), says("no finite real value"));
  EXPECT_THAT(refusal({{x}, RealVector::Zero(3)}, "bcb", 1), says("zero on the whole grid"));
  EXPECT_THAT(refusal({{x.reverse()}}, "bcb", 1), says("rising"));
}

TEST(Infer, FindsThePeakWhereAProductOfLikelihoodsUnderflows) {
  const PriorTable flat{{spaced_points(0, pi, 1001)}};
  std::vector<int> outcomes(1200);
  for (int k = 0; k < 1200; ++k) outcomes[k] = k % 2;
  const Inference found = infer(flat, turned_table(flat.axes[0], 1), plus_minus(), outcomes);
  EXPECT_NEAR(found.mle[0], pi / 2, 1e-15);
  EXPECT_NEAR(found.map[0], pi / 2, 1e-15);
  EXPECT_NEAR(found.mean[0], pi / 2, 1e-12);
  // The posterior is sin^1200 x, whose variance is 1 / 1201 to a part in a million.
  EXPECT_NEAR(found.covariance(0, 0), 1.0 / 1201, 1e-9);
  EXPECT_NEAR(found.credible_intervals(0, 1), pi / 2 + 1.96 / std::sqrt(1201), 2e-4);
  EXPECT_THAT(found.warnings, testing::IsEmpty());
}

TEST(Infer, HasErrorsThatRespectVanTreesAndIntervalsThatCover) {
  constexpr int kTrials = 1500;
  constexpr int kRounds = 20;
  constexpr double kWidth = 0.25;
  constexpr double kEta = 0.9;
  const RealVector x = spaced_points(0, pi, 61);
  const PriorTable prior{{x}, (-((x.array() - pi / 2) / kWidth).square() / 2).exp()};
  const std::vector<StateJet> states = turned_table(x, kEta);
  Random random(7);
  double error = 0;
  double covered = 0;
  for (int trial = 0; trial < kTrials; ++trial) {
    const double truth = pi / 2 + kWidth * random.normal();
    std::vector<int> outcomes(kRounds);
    for (int& y : outcomes) y = random.uniform() < (1 + kEta * std::cos(truth)) / 2 ? 0 : 1;
    const Inference found = infer(prior, states, plus_minus(), outcomes, 0.8);
    error += std::pow(found.mean[0] - truth, 2) / kTrials;
    covered += found.credible_intervals(0, 0) < truth && truth < found.credible_intervals(0, 1);
  }
  const BayesBounds one = bayes_bounds(prior, states, {"bcfim", "vtb"}, {plus_minus()});
  const double van_trees = 1 / (1 / figure(one, "vtb") + (kRounds - 1) * figure(one, "bcfim"));
  const double scatter = 3 * std::sqrt(2.0 / kTrials);
  // The bound is too tight for a sample to tell, so the exact error is summed over all records.
  const RealVector masses = simpson_weights(x).cwiseProduct(prior.density);
  double exact = 0;
  double orders = 1;
  for (int ones = 0; ones <= kRounds; ++ones) {
    std::vector<int> outcomes(kRounds);
    std::fill_n(outcomes.begin(), ones, 1);
    const Inference found = infer(prior, states, plus_minus(), outcomes);
    const double evidence = masses.dot(found.log_likelihood.array().exp().matrix()) / masses.sum();
    exact += orders * evidence * found.covariance(0, 0);
    orders *= double(kRounds - ones) / (ones + 1);
  }
  EXPECT_NEAR(error / exact, 1, scatter);
  EXPECT_GT(exact, van_trees);
  EXPECT_LT(exact, 1.05 * van_trees);
  EXPECT_NEAR(covered / kTrials, 0.8, 3 * std::sqrt(0.16 / kTrials));
}

}  // namespace
}  // namespace qestim::detail
