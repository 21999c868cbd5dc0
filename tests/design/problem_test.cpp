#include <gtest/gtest.h>

#include "core/numerics/linalg.hpp"
#include "tests/design/models.hpp"

namespace qestim::detail {
namespace {

/// Along a few random directions, from a point that is not normalised.
void expect_exact_gradient(Problem& problem, Random& random, double tolerance = 1e-6,
                           double step = 1e-5) {
  Point point = drawn_point(problem, random);
  for (double& variable : point) variable = 0.8 * variable + 0.1 * random.uniform() + 0.01;
  Point gradient;
  const double loss = loss_at(problem, point, &gradient);
  ASSERT_TRUE(std::isfinite(loss));
  EXPECT_NEAR(loss_at(problem, point), loss, 1e-9 * std::abs(loss));
  for (int trial = 0; trial < 3; ++trial) {
    Point ahead = point;
    Point behind = point;
    double slope = 0;
    for (std::size_t k = 0; k < point.size(); ++k) {
      const double direction = random.normal() / std::sqrt(point.size());
      ahead[k] += step * direction;
      behind[k] -= step * direction;
      slope += gradient[k] * direction;
    }
    const double expected = (loss_at(problem, ahead) - loss_at(problem, behind)) / (2 * step);
    EXPECT_NEAR(slope, expected, tolerance * (std::abs(loss) + std::abs(expected)));
  }
}

TEST(DesignGradient, OfEveryCombinationAndTypeOfMeasurement) {
  Random random(20);
  for (const bool decays : {false, true}) {
    for (const int unknowns : {1, 2}) {
      const Model model = random_model(random, 4, unknowns, decays);
      const Design design = plain_design(model, random_povm(random, 4, 6));
      for (unsigned parts = 1; parts < 8; ++parts) {
        VariedParts varied = varied_parts(model, parts & 1U, parts & 2U, parts & 4U);
        varied.given_povm = design.povm;
        varied.outcomes = 5;
        for (int type = 0; type < (varied.measurement ? 4 : 1); ++type) {
          SCOPED_TRACE(testing::Message() << "decays " << decays << ", unknowns " << unknowns
                                          << ", parts " << parts << ", type " << type);
          varied.measurement_type = static_cast<MeasurementType>(type);
          expect_exact_gradient(*pose(model, varied, design, "cfim"), random);
        }
      }
    }
  }
}

TEST(DesignGradient, WithMeasurementsOfRankOne) {
  constexpr Index kLevels = 5;
  Random random(27);
  const Matrix vectors = orthonormalise(random_matrix(random, 7, kLevels)).q.adjoint();
  const Vector ket = random_matrix(random, kLevels, 1).normalized();
  for (const bool decays : {false, true}) {
    const Model model = random_model(random, kLevels, 2, decays);
    for (const Detector& given :
         {Detector::of_levels(kLevels), Detector::of_vectors(vectors), Detector::of_orbit(ket)}) {
      for (int type = -1; type < 3; ++type) {
        SCOPED_TRACE(testing::Message() << decays << ", " << given.size() << ", type " << type);
        VariedParts varied = varied_parts(model, true, true, type >= 0);
        varied.given_povm = given;
        varied.outcomes = 4;
        varied.measurement_type = static_cast<MeasurementType>(std::max(type, 0));
        expect_exact_gradient(*pose(model, varied, plain_design(model, given), "cfim"), random);
      }
    }
  }
}

TEST(DesignGradient, OfEveryQuantumObjective) {
  Random random(21);
  for (const std::string_view kind :
       {"qfim", "qfim_rld", "qfim_lld", "holevo", "nagaoka_hayashi"}) {
    for (const bool decays : {false, true}) {
      if (!decays && (kind == "qfim_rld" || kind == "qfim_lld")) continue;
      const Model model = random_model(random, 3, 2, decays);
      const bool is_sdp = kind == "holevo" || kind == "nagaoka_hayashi";
      for (unsigned parts = 1; parts < 4; ++parts) {
        SCOPED_TRACE(testing::Message()
                     << "kind " << kind << ", decays " << decays << ", parts " << parts);
        const VariedParts varied = varied_parts(model, parts & 1U, parts & 2U, false);
        // A programme is solved to about 1e-8, which a shorter step would magnify.
        expect_exact_gradient(*pose(model, varied, plain_design(model), kind), random,
                              is_sdp ? 1e-3 : 1e-6, is_sdp ? 1e-3 : 1e-5);
      }
    }
  }
}

TEST(DesignGradient, UnderTheAdaptiveSolver) {
  Random random(22);
  const Model model = random_model(random, 3, 2, true);
  const SolverOptions solver{SolverOptions::Method::kOde, 1e-12};
  expect_exact_gradient(
      *pose(model, varied_parts(model, true, true, false), plain_design(model), "qfim", solver),
      random);
}

/// A phase, then a loss of the upper level with probability 1 - `survival`.
Model damped_phase(double survival) {
  const Matrix turn = Vector{{Complex(0, -0.5), Complex(0, 0.5)}}.asDiagonal();
  const Matrix keep = Vector{{std::sqrt(survival), 1}}.asDiagonal();
  const Matrix lose{{0, 0}, {std::sqrt(1 - survival), 0}};
  Model model;
  model.dimension = 2;
  model.unknowns = {"phase"};
  model.probe = {Vector{{0.96, 0.28}}, {Matrix::Zero(2, 1)}};
  model.add_channel({{sparse_jet(keep, {keep * turn}), sparse_jet(lose, {lose * turn})}});
  return model;
}

TEST(DesignGradient, ThroughAKrausChannel) {
  Random random(23);
  const Model model = damped_phase(0.8);
  expect_exact_gradient(
      *pose(model, varied_parts(model, true, false, true), plain_design(model), "cfim"), random);
}

TEST(DesignProblem, APointsResultDoesNotDependOnItsBatch) {
  Random random(24);
  const Model model = random_model(random, 3, 2, true);
  for (const bool pulse : {false, true}) {
    const auto problem =
        pose(model, varied_parts(model, true, pulse, true), plain_design(model), "cfim");
    std::vector<Point> points(design_batch_size(model) + 3);
    for (Point& point : points) point = drawn_point(*problem, random);
    std::vector<Point> gradients = points;
    Point losses(points.size());
    problem->evaluate(std::vector<std::span<const double>>(points.begin(), points.end()), losses,
                      std::vector<std::span<double>>(gradients.begin(), gradients.end()));
    for (std::size_t k = 0; k < points.size(); ++k) {
      Point alone;
      EXPECT_EQ(loss_at(*problem, points[k], &alone), losses[k]);
      EXPECT_EQ(alone, gradients[k]);
    }
  }
}

TEST(DesignProblem, TheInformedMeasurementReachesTheQuantumFisherInformation) {
  Random random(25);
  for (const bool decays : {false, true}) {
    const Model model = random_model(random, 4, 1, decays);
    const auto quantum = pose(model, varied_parts(model, false, true, false), plain_design(model));
    const auto classical =
        pose(model, varied_parts(model, false, false, true), plain_design(model), "cfim");
    classical->add_guess(classical->informed_guess(random).value());
    EXPECT_NEAR(loss_at(*classical, classical->space().guesses.back()) /
                    loss_at(*quantum, quantum->space().guesses.front()),
                1, 1e-8);
  }
}

/// The information after so many steps, none of which may lower it.
double iterated_information(const Model& model, int steps) {
  const auto problem = pose(model, varied_parts(model, true, false, false), plain_design(model));
  Point point = problem->space().guesses.front();
  double information = -loss_at(*problem, point);
  for (int step = 0; step < steps; ++step) {
    problem->iterate(Point(point), point);
    const double next = -loss_at(*problem, point);
    EXPECT_GE(next, information * (1 - 1e-11));
    information = next;
  }
  return information;
}

TEST(ReverseIteration, FindsTheSquaredSpreadOfTheGenerator) {
  Random random(26);
  for (const Index dimension : {2, 5, 90}) {
    const Matrix generator = random_hermitian(random, dimension);
    const RealVector levels = hermitian_spectrum(generator).values;
    const Model model = unitary_model(generator, {generator}, random_matrix(random, dimension, 1));
    const double best = std::pow(levels[dimension - 1] - levels[0], 2);
    EXPECT_NEAR(iterated_information(model, 4), best, 1e-9 * best) << dimension;
  }
}

TEST(ReverseIteration, FindsTheBestProbeUnderDamping) {
  EXPECT_NEAR(iterated_information(damped_phase(0.8), 200), 0.8, 1e-8);

  const Matrix half_z = Vector{{0.5, -0.5}}.asDiagonal();
  Model model = unitary_model(half_z, {half_z}, Vector{{0.96, 0.28}});
  add_decay(model, Matrix{{0, 0}, {1, 0}}, 0.3);
  EXPECT_NEAR(iterated_information(model, 200), std::exp(-0.3), 1e-8);
}

struct Episode {
  double total_reward = 0;
  Point point;
};

/// Plays actions of at most `strength`, checking what every environment promises.
Episode play(Environment& environment, Random& random, double strength) {
  const std::size_t observed = environment.reset().size();
  Episode episode;
  for (int move = 0; move < environment.horizon(); ++move) {
    Point action(environment.action_size());
    for (double& entry : action) entry = strength * (2 * random.uniform() - 1);
    const Environment::Step step = environment.act(action);
    EXPECT_EQ(step.observation.size(), observed);
    for (const double entry : step.observation) EXPECT_LE(std::abs(entry), 4);
    EXPECT_TRUE(std::isfinite(step.reward));
    episode.total_reward += step.reward;
  }
  episode.point = environment.point();
  return episode;
}

TEST(Environment, TheRewardsAddUpToTheLogarithmOfTheGainOfThePointBuilt) {
  Random random(27);
  for (const int unknowns : {1, 2}) {
    const Model model = random_model(random, 3, unknowns, unknowns == 1);
    for (unsigned parts = 1; parts < 4; ++parts) {
      const auto problem =
          pose(model, varied_parts(model, parts & 1U, parts & 2U, false), plain_design(model));
      const auto environment = problem->environment();
      EXPECT_NEAR(play(*environment, random, 0).total_reward, 0, 1e-9);
      const Episode episode = play(*environment, random, 1);
      const double ratio =
          loss_at(*problem, episode.point) / loss_at(*problem, problem->space().guesses.front());
      EXPECT_NEAR(episode.total_reward, (unknowns == 1 ? 1 : -1) * std::log(ratio), 1e-8);
    }
  }
}

TEST(Environment, AnActionSpansSeveralSegmentsOfAFinePulse) {
  Random random(29);
  Model model = random_model(random, 3, 1, true);
  model.segments = model.steps = 37;
  const auto problem = pose(model, varied_parts(model, false, true, false), plain_design(model));
  const auto environment = problem->environment();
  EXPECT_LT(environment->horizon(), 37);
  const Episode episode = play(*environment, random, 1);
  EXPECT_EQ(std::ranges::count(episode.point, 0.0), 0);
  const double plain = loss_at(*problem, problem->space().guesses.front());
  EXPECT_NEAR(episode.total_reward, std::log(loss_at(*problem, episode.point) / plain), 1e-8);
}

TEST(Environment, RewardsStillDifferWhereThePlainSchemeLearnsNothing) {
  Random random(28);
  const Matrix half_z = Vector{{0.5, -0.5}}.asDiagonal();
  Model model = unitary_model(half_z, {half_z}, Vector{{1, 0}});
  model.edit_equation().controls = {known_operator(model, Matrix{{0, 1}, {1, 0}})};
  model.segments = model.steps = 3;
  const auto problem = pose(model, varied_parts(model, false, true, false), plain_design(model));
  const auto environment = problem->environment();
  const Episode weak = play(*environment, random, 0.05);
  const Episode strong = play(*environment, random, 1);
  EXPECT_NEAR(strong.total_reward - weak.total_reward,
              std::log(loss_at(*problem, strong.point) / loss_at(*problem, weak.point)), 1e-6);
}

}  // namespace
}  // namespace qestim::detail
