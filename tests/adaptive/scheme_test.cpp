#include "core/adaptive/scheme.hpp"

#include <gmock/gmock.h>

#include <cmath>
#include <numbers>

#include "core/adaptive/working_point.hpp"
#include "core/numerics/error.hpp"
#include "core/numerics/random.hpp"

namespace qestim::detail {
namespace {

using Chances = std::function<RealVector(const RealVector&)>;

/// Diagonal states with the given probabilities, and derivatives by fourth-order differences.
class DiagonalFamily final : public StateFamily {
 public:
  explicit DiagonalFamily(Chances chances, bool with_derivatives = false)
      : chances_(std::move(chances)), with_derivatives_(with_derivatives) {}

  void evaluate(const RealMatrix& points, std::vector<StateJet>& states) override {
    states.clear();
    for (Index k = 0; k < points.cols(); ++k) {
      const RealVector x = points.col(k);
      ++solved;
      if (chances_(x).minCoeff() < 0) throw InputError("a probability is negative");
      StateJet& state = states.emplace_back(StateJet{diagonal(x), {}, 1e-16});
      for (Index a = 0; with_derivatives_ && a < x.size(); ++a) {
        const RealVector h = 1e-3 * RealVector::Unit(x.size(), a);
        state.drho.emplace_back(
            (8 * (diagonal(x + h) - diagonal(x - h)) - diagonal(x + 2 * h) + diagonal(x - 2 * h)) /
            12e-3);
      }
    }
  }
  [[nodiscard]] Index batch() const override { return 7; }

  Index solved = 0;

 private:
  [[nodiscard]] Matrix diagonal(const RealVector& x) const {
    return chances_(x).cast<Complex>().asDiagonal();
  }

  Chances chances_;
  bool with_derivatives_;
};

Povm level_projectors(Index levels) {
  Povm povm(levels, Matrix::Zero(levels, levels));
  for (Index k = 0; k < levels; ++k) povm[k](k, k) = 1;
  return povm;
}

RealVector coin(double tails) { return Eigen::Vector2d(1 - tails, tails); }

/// The paper's qubit: its Fisher information is 2 cos^2 x / (1 - sin^2 x / 2), and 0/0 at x = 0.
RealVector tilted_field(const RealVector& x) { return coin(std::pow(std::sin(x[0]), 2) / 2); }

RealVector two_coins(const RealVector& x) {
  const RealVector first = coin(0.5 + 0.4 * std::sin(x[0]));
  const RealVector second = coin(0.5 + 0.4 * std::tanh(2 * x[1] - 0.3 * x[0]));
  return (first * second.transpose()).reshaped();
}

Grid line_grid(double from, double to, Index points) {
  return Grid({GridAxis("x", spaced_points(from, to, points))});
}

Grid plane_grid(Index rows, Index columns) {
  return Grid(
      {GridAxis("x", spaced_points(0, 1, rows)), GridAxis("y", spaced_points(-1, 0.5, columns))});
}

int drawn(const RealVector& chances, Random& random) {
  double rest = random.uniform();
  int outcome = 0;
  while (outcome + 1 < chances.size() && (rest -= chances[outcome]) > 0) ++outcome;
  return outcome;
}

AdaptiveOptions moving_to(const RealVector& point) { return {point, 0, {}}; }

double information_by_definition(const Chances& chances, const Grid& grid, const RealVector& masses,
                                 const RealVector& shift) {
  RealMatrix p(chances(shift).size(), grid.size());
  for (Index k = 0; k < grid.size(); ++k) p.col(k) = chances(grid.point(k) + shift);
  const RealVector overall = p * masses;
  const RealMatrix terms = p.array() * (p.array().colwise() / overall.array()).max(1e-300).log2();
  return (terms * masses).sum();
}

const Team kAlone;

TEST(WorkingPoint, ARemovableSingularityCountsWithItsLimit) {
  DiagonalFamily family(tilted_field, true);
  for (const Grid& grid :
       {line_grid(0, 1.5, 1001), line_grid(-1, 0, 11), line_grid(-0.5, 1.5, 401)}) {
    const auto best =
        best_working_point(grid, family, level_projectors(2), RealMatrix::Ones(1, 1), kAlone);
    ASSERT_TRUE(best);
    EXPECT_NEAR(best->point[0], 0, 1e-15);
    EXPECT_NEAR(best->bound, 0.5, 1e-8);
  }
}

TEST(WorkingPoint, EqualPointsGiveTheMiddleAndALostUnknownGivesNone) {
  DiagonalFamily fringe([](const RealVector& x) { return coin(std::pow(std::sin(x[0] / 2), 2)); },
                        true);
  const Povm povm = level_projectors(2);
  const auto best =
      best_working_point(line_grid(0.5, 2.5, 21), fringe, povm, RealMatrix::Ones(1, 1), kAlone);
  EXPECT_DOUBLE_EQ(best->point[0], 1.5);
  EXPECT_FALSE(
      best_working_point(plane_grid(5, 5), fringe, povm, RealMatrix::Identity(2, 2), kAlone));
}

TEST(AdaptiveScheme, TheLikelihoodIsThatOfTheShiftedPointEverywhere) {
  const Prior prior(plane_grid(9, 12));
  const Grid& grid = prior.grid();
  const Povm povm = level_projectors(4);
  const RealVector target = Eigen::Vector2d(0.0123, -0.0456);
  for (AdaptiveOptions options : {moving_to(target), AdaptiveOptions{}}) {
    options.pre_estimation = 5;
    DiagonalFamily family(two_coins);
    AdaptiveScheme scheme(prior, family, povm, options, kAlone);
    RealVector expected = RealVector::Zero(grid.size());
    Random random(1);
    for (int round = 0; round < 40; ++round) {
      const RealVector shift = scheme.next_shift();
      if (round < 5) {
        EXPECT_EQ(shift, RealVector::Zero(2));
      } else if (options.working_point) {
        EXPECT_LT((grid.point(scheme.posterior().map().item) + shift - target).norm(), 1e-15);
      }
      const int outcome = random.below(4);
      ASSERT_TRUE(scheme.observe(shift, outcome));
      for (Index k = 0; k < grid.size(); ++k)
        expected[k] += std::log(two_coins(grid.point(k) + shift)[outcome]);
    }
    EXPECT_LT((scheme.posterior().log_likelihood() - expected).cwiseAbs().maxCoeff(), 1e-12);
    EXPECT_LT(family.solved, 11 * grid.size());
  }
}

TEST(AdaptiveScheme, TheShiftHasTheMostMutualInformation) {
  struct Case {
    Grid grid;
    Chances chances;
    Index outcomes;
    int rounds;
  };
  // The last two grids have too many shifts for all to be tried.
  for (const Case& each : {Case{line_grid(0.2, 1.2, 41), tilted_field, 2, 30},
                           Case{plane_grid(7, 6), two_coins, 4, 30},
                           Case{line_grid(0.2, 1.2, 3001), tilted_field, 2, 3},
                           Case{plane_grid(41, 41), two_coins, 4, 3}}) {
    const Prior prior(each.grid);
    const Povm povm = level_projectors(each.outcomes);
    DiagonalFamily family(each.chances);
    AdaptiveScheme scheme(prior, family, povm, {}, kAlone);
    Random random(2);
    for (int round = 0; round < each.rounds; ++round) {
      ASSERT_TRUE(scheme.observe(scheme.next_shift(), random.below(int(each.outcomes))));
    }
    const RealVector masses =
        scheme.posterior().density().cwiseProduct(scheme.posterior().weights());
    const RealVector chosen = scheme.next_shift();
    const double most = information_by_definition(each.chances, each.grid, masses, chosen);
    for (int trial = 0; trial < 100; ++trial) {
      const RealVector other = each.grid.point(random.below(int(each.grid.size()))) -
                               each.grid.point(random.below(int(each.grid.size())));
      ASSERT_LE(information_by_definition(each.chances, each.grid, masses, other), most + 1e-10);
    }
  }
}

TEST(AdaptiveScheme, BeatsAFixedSettingAtAPoorWorkingPoint) {
  constexpr int kSeeds = 40;
  constexpr int kRounds = 400;
  const RealVector truth = RealVector::Constant(1, 1.4);
  const Prior prior(line_grid(0, std::numbers::pi / 2, 101));
  const Povm povm = level_projectors(2);
  const auto mean_square_error = [&](const AdaptiveOptions& options) {
    double sum = 0;
    for (int seed = 0; seed < kSeeds; ++seed) {
      DiagonalFamily family(tilted_field);
      AdaptiveScheme scheme(prior, family, povm, options, kAlone);
      Random random(seed);
      for (int round = 0; round < kRounds; ++round) {
        const RealVector shift = scheme.next_shift();
        EXPECT_TRUE(scheme.observe(shift, drawn(tilted_field(truth + shift), random)));
      }
      sum += (prior.grid().point(scheme.posterior().map().item) - truth).squaredNorm();
    }
    return sum / kSeeds;
  };
  const double fixed = mean_square_error({std::nullopt, kRounds, {}});
  EXPECT_LT(mean_square_error(moving_to(RealVector::Zero(1))), fixed / 3);
  EXPECT_LT(mean_square_error({}), fixed / 3);
}

TEST(AdaptiveScheme, ShiftsStayWhereTheModelAndTheExperimentAllow) {
  const Prior prior(line_grid(0.25, 0.625, 13));
  const Povm povm = level_projectors(2);
  DiagonalFamily family([](const RealVector& x) { return coin(x[0]); });
  AdaptiveOptions options = moving_to(RealVector::Zero(1));
  AdaptiveScheme bounded(prior, family, povm, options, kAlone);
  EXPECT_TRUE(bounded.observe(bounded.next_shift(), 1));
  EXPECT_EQ(bounded.next_shift()[0], -0.25);
  EXPECT_THAT(bounded.warnings(), testing::ElementsAre(testing::HasSubstr("-0.25 or above")));

  options.shifts = {Interval{-0.1, 0.1}};
  AdaptiveScheme limited(prior, family, povm, options, kAlone);
  EXPECT_EQ(limited.next_shift()[0], -0.09375);
  EXPECT_THAT(limited.warnings(), testing::IsEmpty());
  EXPECT_THROW((void)limited.observe(RealVector::Constant(1, -0.25), 0), InputError);
}

TEST(AdaptiveScheme, AnImpossibleOutcomeChangesNothing) {
  const Prior prior(line_grid(0, 1, 11));
  const Povm povm = level_projectors(3);
  DiagonalFamily family([](const RealVector& x) -> RealVector {
    return Eigen::Vector3d(tilted_field(x)[0], tilted_field(x)[1], 0);
  });
  AdaptiveScheme scheme(prior, family, povm, {}, kAlone);
  ASSERT_TRUE(scheme.observe(scheme.next_shift(), 0));
  const RealVector before = scheme.posterior().log_likelihood();
  EXPECT_FALSE(scheme.observe(scheme.next_shift(), 2));
  EXPECT_EQ(scheme.posterior().log_likelihood(), before);
}

}  // namespace
}  // namespace qestim::detail
