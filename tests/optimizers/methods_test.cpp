// What is particular to each method.
#include <gtest/gtest.h>

#include "core/optimizers/differential_evolution.hpp"
#include "core/optimizers/nelder_mead.hpp"
#include "core/optimizers/network.hpp"
#include "core/optimizers/particle_swarm.hpp"
#include "tests/optimizers/landscapes.hpp"

namespace qestim::detail::landscapes {
namespace {

TEST(GradientDescent, TakesTheStepsOfKingmaAndBa) {
  Landscape problem(bowl(), {-1, 1.5}, -2, 2, 4);
  SearchOptions options = options_for("auto-grape", 20);
  options.constants = {{"epsilon", 0.05}, {"beta1", 0.8}, {"beta2", 0.95}};
  Point x = problem.box.guesses[0];
  Point m(2);
  Point v(2);
  for (int t = 1; t <= 20; ++t) {
    Point g(2);
    bowl()({x[0] / 4, x[1] / 4}, g);
    for (int i = 0; i < 2; ++i) {
      m[i] = 0.8 * m[i] + 0.2 * g[i] / 4;
      v[i] = 0.95 * v[i] + 0.05 * g[i] * g[i] / 16;
      x[i] -= 0.05 * m[i] / (1 - std::pow(0.8, t)) / std::sqrt(v[i] / (1 - std::pow(0.95, t)));
    }
  }
  const SearchResult result = search({}, problem, options);
  EXPECT_NEAR(result.best[0], x[0], 1e-9);
  EXPECT_NEAR(result.best[1], x[1], 1e-9);
}

TEST(GradientDescent, TakesPlainSteps) {
  Landscape problem(bowl(), {0, 0});
  SearchOptions options = options_for("grape", 1);
  options.constants["Adam"] = 0;
  options.constants["epsilon"] = 0.01;
  const SearchResult one_step = search({}, problem, options);
  EXPECT_DOUBLE_EQ(one_step.best[0], 0.01 * 0.6);
  EXPECT_DOUBLE_EQ(one_step.best[1], 0.01 * 12);

  options.constants.erase("epsilon");
  options.episodes.reset();
  EXPECT_NEAR(search({}, problem, options).loss, 1, 1e-9);
}

TEST(GradientMethods, RecoverFromAGuessBesideAPole) {
  // Like Tr W F^-1 where F is nearly singular.
  const auto pole = [](const Point& x, Point& gradient) {
    gradient = {2 * x[0] - 2 / std::pow(x[0], 3)};
    return x[0] * x[0] + 1 / (x[0] * x[0]);
  };
  for (const std::string_view method : {"lbfgs", "auto-grape", "ad"}) {
    Landscape problem(pole, {1e-9});
    SearchOptions options = options_for(method);
    options.constants["Adam"] = method == "auto-grape" ? 1 : 0;
    EXPECT_NEAR(search({}, problem, options).loss, 2, 1e-6) << method;
  }
}

TEST(GradientMethods, LeaveAStationaryGuess) {
  // Like a Fisher information that vanishes without control.
  const auto crater = [](const Point& x, Point& gradient) {
    gradient = {-std::sin(2 * x[0]), -std::sin(2 * x[1])};
    return -std::pow(std::sin(x[0]), 2) - std::pow(std::sin(x[1]), 2);
  };
  for (const std::string_view method : {"lbfgs", "auto-grape"}) {
    for (const double start : {0.0, 1e-14}) {
      Landscape problem(crater, Point(2, start));
      EXPECT_NEAR(search({}, problem, options_for(method)).loss, -2, 1e-6) << start;
    }
  }
}

TEST(Lbfgs, DoesNotFollowASymmetryToASaddle) {
  const auto saddle = [](const Point& x, Point& gradient) {
    gradient = {2 * (x[0] - 1), 4 * x[1] * (x[1] * x[1] - 1)};
    return 1 + std::pow(x[0] - 1, 2) + std::pow(x[1] * x[1] - 1, 2);
  };
  Landscape problem(saddle, {0, 0});
  EXPECT_NEAR(search({}, problem, options_for("lbfgs")).loss, 1, 1e-9);
}

TEST(Lbfgs, FollowsACurvedValley) {
  Landscape problem(valley, {-1.2, 1});
  const SearchResult result = search({}, problem, options_for("lbfgs"));
  EXPECT_NEAR(result.loss, 1, 1e-10);
  EXPECT_LT(result.evaluations, 100);
}

TEST(Lbfgs, SolvesRandomBoundedQuadratics) {
  // A convex problem is solved where the gradient vanishes or presses on a bound.
  constexpr int size = 60;
  for (int seed = 0; seed < 10; ++seed) {
    Random random(seed);
    Eigen::MatrixXd a(size, size);
    Eigen::VectorXd b(size);
    for (double& entry : a.reshaped()) entry = random.normal();
    for (double& entry : b) entry = 10 * random.normal();
    const auto quadratic = [&](const Point& x, Point& gradient) {
      const Eigen::VectorXd residual = a * Eigen::Map<const Eigen::VectorXd>(x.data(), size) - b;
      Eigen::Map<Eigen::VectorXd>(gradient.data(), size) = 2 * a.transpose() * residual;
      return 1 + residual.squaredNorm();
    };
    Landscape problem(quadratic, Point(size, 0), -1, 1);
    const SearchResult result = search({}, problem, options_for("lbfgs"));
    Point gradient(size);
    quadratic(result.best, gradient);
    for (int i = 0; i < size; ++i) {
      const double moved = std::clamp(result.best[i] - gradient[i] / result.loss, -1.0, 1.0);
      EXPECT_NEAR(moved, result.best[i], 1e-5) << seed;
    }
    EXPECT_LT(result.evaluations, 150) << seed;
  }
}

TEST(Auto, FindsTheBestOfManyMinimaAndItsRunnersUp) {
  Landscape problem(egg_box, Point(2, -0.9));
  EXPECT_GT(search({}, problem, options_for("lbfgs")).loss, 1.5);
  SearchOptions options;
  options.population = 40;
  options.finalists = 5;
  const SearchResult result = search({}, problem, options);
  EXPECT_NEAR(result.loss, 1, 1e-10);
  // Two of the four minima are mirror images.
  ASSERT_EQ(result.finalists.size(), 3);
  EXPECT_EQ(result.finalists[0].point, result.best);
  EXPECT_LT(result.finalists[1].loss, result.finalists[2].loss);
  for (const ScoredPoint& end : result.finalists) EXPECT_EQ(problem.loss_at(end.point), end.loss);
}

TEST(Auto, DropsStartsButPolishesTheBest) {
  Landscape problem(valley, Point(40, -1));
  const SearchResult result = search({}, problem, {});
  EXPECT_NEAR(result.loss, 1, 1e-8);
  EXPECT_LT(result.evaluations, 16 * result.episodes * 2 / 3);
}

TEST(DifferentialEvolution, CrossesOverAtTheGivenRate) {
  constexpr int size = 1001;
  const Landscape problem(bowl(), Point(size, 0));
  const Point zeros(size, 0);
  const Point ones(size, 1);
  const std::vector<std::span<const double>> points = {zeros, ones, ones, ones};
  for (const double rate : {0.0, 0.03, 0.5, 0.9, 1.0}) {
    SearchOptions options;
    options.seed = 7;
    options.constants = {{"strategy", 1}, {"c", 1}, {"cr", rate}};
    DifferentialEvolution method(problem.box, options, {4, 1, 0});
    double crossed = 0;
    constexpr int episodes = 400;
    for (int episode = 1; episode <= episodes; ++episode) {
      method.plan(episode, Generation({4, 1, 0}, 1));
      Point trial(size);
      method.ask(0, points, trial);
      const auto count = std::ranges::count(trial, 1.0);
      EXPECT_GE(count, 1);
      crossed += static_cast<double>(count) / size / episodes;
    }
    EXPECT_NEAR(crossed, rate + (1 - rate) / size, 0.005);
  }
}

TEST(DifferentialEvolution, SolvesAValleyWithEitherStrategy) {
  for (const auto strategy : {0, 1}) {
    Landscape problem(valley, {-1.2, 1});
    SearchOptions options = options_for("de");
    options.constants["strategy"] = strategy;
    EXPECT_NEAR(search({}, problem, options).loss, 1, 1e-7);
  }
}

TEST(ParticleSwarm, GathersAtTheBestPointAfterEachPeriod) {
  const Landscape problem(bowl(), Point(2, 0));
  const Shard shard{2, 1, 0};
  Generation members(shard, 2);
  members.points = {{1, 1}, {0.5, 0.25}};
  members.losses = {2, 1};
  Generation trials(shard, 2);
  SearchOptions options;
  options.constants = {{"c0", 0}, {"c1", 0}, {"c2", 0}, {"period", 3}};
  ParticleSwarm swarm(problem.box, options, shard);
  swarm.start(members, trials);
  const std::vector<std::span<const double>> points(members.points.begin(), members.points.end());
  for (int episode = 1; episode <= 4; ++episode) {
    swarm.plan(episode, members);
    swarm.ask(0, points, trials.point(0));
    EXPECT_EQ(trials.point(0), members.point(episode <= 3 ? 0 : 1));
  }
}

TEST(NelderMead, ChoosesByTheClassicRules) {
  const auto choice = [](const Point& trials) {
    const NelderMead::Rivals rivals{.best = 2, .worst = 4, .own = 6};
    return NelderMead::choose(rivals, trials[0], trials[NelderMead::follow_up(rivals, trials[0])]);
  };
  EXPECT_EQ(choice({1, 0, 9, 9}), NelderMead::Expanded);
  EXPECT_EQ(choice({1, 1, 0, 0}), NelderMead::Reflected);
  EXPECT_EQ(choice({3, 0, 0, 0}), NelderMead::Reflected);
  EXPECT_EQ(choice({5, 0, 5, 0}), NelderMead::Outside);
  EXPECT_EQ(choice({5, 0, 5.5, 0}), std::nullopt);
  EXPECT_EQ(choice({7, 0, 0, 5}), NelderMead::Inside);
  EXPECT_EQ(choice({7, 0, 0, 6}), std::nullopt);
}

TEST(NelderMead, RebuildsASimplexThatCannotSpanTheSpace) {
  Landscape problem(bowl(), Point(6, 0));
  SearchOptions options = options_for("nm", 5000);
  options.population = 4;
  EXPECT_NEAR(search({}, problem, options).loss, 1, 1e-4);
}

TEST(Network, PassesBackTheGradientOfFiniteDifferences) {
  Network network(3, {2, 8}, 1, Random(5));
  const Network::Batch input = Eigen::Vector3f(0.3F, -0.7F, 0.5F);
  network.forward(input);
  const Network::Batch gradient = network.backward(Network::Batch::Ones(1, 1));
  for (int i = 0; i < 3; ++i) {
    const Network::Batch step = 1e-3F * Eigen::Vector3f::Unit(i);
    const float above = network.forward(input + step)(0);
    const float below = network.forward(input - step)(0);
    EXPECT_NEAR(gradient(i), (above - below) / 2e-3F, 0.01 * gradient.norm());
  }
}

TEST(Ddpg, LearnsAPolicyThatLuckDoesNotMatch) {
  // Twenty actions must all be right, so the best of 300 random episodes stays far off.
  constexpr int episodes = 300;
  Landscape problem(bowl(1), Point(20, 0), -1, 1);
  SearchOptions options = options_for("ddpg", episodes);
  options.constants["layer_dim"] = 32;
  const SearchResult result = search({}, problem, options);

  Random random(options.seed);
  double luckiest = HUGE_VAL;
  for (int episode = 0; episode < episodes; ++episode) {
    Point point(20);
    for (double& value : point) value = 2 * random.uniform() - 1;
    luckiest = std::min(luckiest, problem.loss_at(point));
  }
  const double final_policy = result.losses.back();
  EXPECT_LT(final_policy - 1, 0.1 * (luckiest - 1));
  ASSERT_EQ(result.rewards.size(), episodes);
  EXPECT_NEAR(result.rewards.back(), 1 - final_policy / result.initial_loss, 1e-12);
}

}  // namespace
}  // namespace qestim::detail::landscapes
