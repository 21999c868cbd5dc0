#include <gtest/gtest.h>

#include <numeric>

#include "core/design/coarse_model.hpp"
#include "core/numerics/linalg.hpp"
#include "tests/design/models.hpp"

namespace qestim::detail {
namespace {

constexpr double kNoBound = std::numeric_limits<double>::infinity();
constexpr std::array kMeasurementTypes = {MeasurementType::kProjective, MeasurementType::kRotation,
                                          MeasurementType::kCombination, MeasurementType::kGeneral};

void expect_valid_povm(const Detector& detector) {
  const Povm povm = detector.elements();
  Matrix sum = Matrix::Zero(povm[0].rows(), povm[0].cols());
  for (const Matrix& element : povm) {
    sum += element;
    EXPECT_LT((element - element.adjoint()).norm(), 1e-14);
    EXPECT_GT(hermitian_spectrum(element).values[0], -1e-14);
  }
  EXPECT_TRUE(sum.isIdentity(1e-13));
}

Point drawn_variables(const Domain& block, Random& random) {
  Point variables(block.size());
  block.draw(random, 1, Point(variables), variables);
  return variables;
}

TEST(Isometry, FactorsReproduceTheMatrix) {
  Random random(1);
  const Matrix tall = random_matrix(random, 7, 4);
  const auto [q, r] = orthonormalise(tall);
  EXPECT_TRUE((q.adjoint() * q).isIdentity(1e-14));
  EXPECT_TRUE((q * r).isApprox(tall, 1e-14));
}

TEST(Isometry, DependentAndZeroColumnsStillGiveAnIsometry) {
  Random random(2);
  for (const double blur : {0.0, 1e-16, 1e-14, 1e-12, 1e-8}) {
    Matrix tall = random_matrix(random, 4, 4);
    tall.col(1) = Complex(0.3, 2) * tall.col(0) + blur * tall.col(1);
    tall.col(3).setZero();
    const Matrix q = orthonormalise(tall).q;
    EXPECT_TRUE((q.adjoint() * q).isIdentity(1e-14)) << blur;
  }
  EXPECT_EQ(orthonormalise(Matrix::Zero(3, 1)).q.norm(), 1);
}

TEST(MeasurementFamily, EveryPointIsCompleteAndPositive) {
  Random random(3);
  for (const MeasurementType type : kMeasurementTypes) {
    const auto family = make_measurement_family(type, 3, random_povm(random, 3, 5), 4);
    Point variables(family->domain().size());
    for (const double fill : {0.0, 1.0}) {
      std::ranges::fill(variables, fill);
      expect_valid_povm(family->decode(variables));
    }
    for (double& variable : variables) variable = random.uniform();
    const Detector povm = family->decode(variables);
    expect_valid_povm(povm);
    family->domain().normalise(variables);
    EXPECT_TRUE(same_measurement(family->decode(variables), povm));
  }
}

TEST(MeasurementFamily, EncodesItsOwnMembersAndNoStrangers) {
  Random random(4);
  const Povm two_projectors = {Vector{{1, 1, 0}}.asDiagonal(), Vector{{0, 0, 1}}.asDiagonal()};
  // Generic, with symmetries, and linearly dependent.
  for (const Povm& given :
       {random_povm(random, 3, 5), two_projectors, random_povm(random, 3, 11)}) {
    for (const MeasurementType type : kMeasurementTypes) {
      const auto family = make_measurement_family(type, 3, given, 2);
      const Detector member = family->decode(drawn_variables(family->domain(), random));
      const auto variables = family->encode(member);
      ASSERT_TRUE(variables) << static_cast<int>(type) << " of " << given.size();
      EXPECT_TRUE(same_measurement(family->decode(*variables), member));
      EXPECT_FALSE(family->encode(random_povm(random, 3, 5)));
    }
  }
}

TEST(MeasurementFamily, SplitsOutcomesToEncodeACoarserMeasurement) {
  Random random(5);
  const Povm fine = Detector::of_vectors(orthonormalise(random_matrix(random, 3, 3)).q).elements();
  const Povm coarse = {fine[0] + fine[1], fine[2]};
  const auto projective = make_measurement_family(MeasurementType::kProjective, 3, {}, 0);
  const Povm refined = projective->decode(projective->encode(coarse).value()).elements();
  EXPECT_TRUE(same_measurement(Povm{refined[0] + refined[1], refined[2]}, coarse));

  const auto general = make_measurement_family(MeasurementType::kGeneral, 3, {}, 3);
  EXPECT_TRUE(same_measurement(general->decode(general->encode(coarse).value()),
                               Povm{coarse[0] / 2, coarse[1], coarse[0] / 2}));
}

TEST(FirstGuesses, AreTheUsersDesigns) {
  Random random(6);
  const Model model = random_model(random, 3, 1, true);
  Design design =
      plain_design(model, Detector::of_vectors(orthonormalise(random_matrix(random, 3, 3)).q));
  design.pulse.setConstant(0.1);
  Design other;
  other.pulse = -3 * design.pulse;
  const DesignSpace designs(model, varied_parts(model, true, true, true), design);
  const FirstGuesses guesses = first_guesses(designs, {other}, 1);

  ASSERT_EQ(guesses.points.size(), 2);
  EXPECT_TRUE(guesses.misfits.empty());
  for (std::size_t k = 0; k < 2; ++k) {
    const Design decoded = designs.decode(guesses.points[k]);
    EXPECT_EQ(decoded.probe.rho, design.probe.rho);
    EXPECT_EQ(decoded.pulse, k == 0 ? design.pulse : other.pulse);
    for (Index y = 0; y < 3; ++y) {
      EXPECT_LT((decoded.povm.element(y) - design.povm.element(y)).norm(), 1e-13);
    }
  }
}

TEST(FirstGuesses, AMixedProbeEntersAsItsEigenvectors) {
  Random random(7);
  const Model model = random_model(random, 3, 1, true);
  Design design = plain_design(model, random_povm(random, 3, 4));
  design.probe.rho = Vector{{0.25, 0, 0.75}}.asDiagonal();
  const DesignSpace designs(model, varied_parts(model, true, false, true), design);
  const FirstGuesses guesses = first_guesses(designs, {}, 1);
  ASSERT_EQ(guesses.points.size(), 2);
  EXPECT_EQ(std::abs(designs.decode(guesses.points[0]).probe.rho(2)), 1);
  EXPECT_EQ(std::abs(designs.decode(guesses.points[1]).probe.rho(0)), 1);
  EXPECT_EQ(guesses.design.probe.rho, design.probe.rho);
  EXPECT_EQ(guesses.misfits, std::vector<std::size_t>{0});
}

TEST(PulseBlock, DrawsStayInsideAwkwardBounds) {
  Random random(8);
  Model model = random_model(random, 2, 1, false);
  model.segments = model.steps = 40;
  for (const Interval bounds : {Interval{-kNoBound, kNoBound}, Interval{0, kNoBound},
                                Interval{5, 6}, Interval{1, 1}, Interval{-1e308, 1e308}}) {
    const Pulse first = Pulse::Constant(2, 40, std::clamp(0.0, bounds.lower, bounds.upper));
    const PulseBlock block(model, {bounds, bounds}, first);
    EXPECT_GT(block.ranges()[0].reach, 0);
    EXPECT_LT(block.ranges()[0].reach, 1e3);
    for (int k = 0; k < 20; ++k) {
      Point pulse(block.size());
      block.draw(random, 1, amplitudes(first), pulse);
      for (const double value : pulse) EXPECT_TRUE(value >= bounds.lower && value <= bounds.upper);
    }
  }
}

TEST(PulseBlock, TheScaleFollowsAChangeOfUnits) {
  Random random(9);
  Model model = random_model(random, 3, 1, false);
  const auto reach = [&] {
    const Interval none{-kNoBound, kNoBound};
    return PulseBlock(model, {none, none}, plain_design(model).pulse).ranges()[0].reach;
  };
  const double before = reach();
  model.duration *= 1e-9;
  Operator& drift = model.edit_equation().hamiltonian.terms[0].matrix.value;
  Operator& control = model.edit_equation().controls[0].terms[0].matrix.value;
  drift = 1e9 * drift;
  control = 1e3 * control;
  EXPECT_NEAR(reach() / before, 1e6, 1e-6);
}

TEST(PulseBlock, SomeDrawsDoNotAverageOutOverManySegments) {
  Random random(10);
  Model model = random_model(random, 2, 1, false);
  model.segments = model.steps = 5000;
  const PulseBlock block(model, {{-1, 1}, {-1, 1}}, plain_design(model).pulse);
  int slow = 0;
  for (int k = 0; k < 32; ++k) {
    const Point pulse = drawn_variables(block, random);
    slow += std::abs(std::accumulate(pulse.begin(), pulse.begin() + 1000, 0.0)) > 100 ? 1 : 0;
  }
  EXPECT_GE(slow, 4);
}

TEST(Resample, TakesMeansOverTime) {
  const Pulse pulse{{0.1, 0.7, -0.2}};
  EXPECT_EQ(resample(pulse, 6), (Pulse{{0.1, 0.1, 0.7, 0.7, -0.2, -0.2}}));
  EXPECT_TRUE(resample(pulse, 2).isApprox(Pulse{{0.3, 0.1}}, 1e-15));
  EXPECT_EQ(resample(Pulse::Constant(1, 997, 0.1), 64), Pulse::Constant(1, 64, 0.1));
}

TEST(CoarseModel, PrefersADivisorAndKeepsFastTermsInTime) {
  Random random(11);
  Model model = random_model(random, 2, 1, true);
  const auto pieces = [&](Index segments) {
    model.segments = model.steps = segments;
    return coarse_segments(model, {}, plain_design(model));
  };
  EXPECT_EQ(pieces(100), 100);
  EXPECT_EQ(pieces(997), 64);
  EXPECT_EQ(pieces(1000), 100);

  double frequency = 1;
  model.edit_equation().hamiltonian.terms[0].factor = {[&](double time, ScalarJet& jet) {
                                                         jet = {std::cos(frequency * time), {0.0}};
                                                       },
                                                       {}};
  EXPECT_EQ(coarse_steps(model, {}, plain_design(model), 100), 100);
  // A hundred steps would see this one at a single phase.
  frequency = 200 * std::numbers::pi;
  EXPECT_GT(coarse_steps(model, {}, plain_design(model), 100), 100);
  // A pulse needs several segments for each of its hundred periods.
  EXPECT_EQ(pieces(2000), 400);
}

}  // namespace
}  // namespace qestim::detail
