#include <gtest/gtest.h>

#include "core/channel/channel_matrix.hpp"
#include "core/kernels/series_kernel.hpp"
#include "core/kernels/targets.hpp"
#include "core/numerics/random.hpp"
#include "core/steppers/action_stepper.hpp"
#include "core/steppers/band_action.hpp"
#include "core/steppers/chunk_product.hpp"
#include "core/steppers/faber_action.hpp"
#include "core/steppers/series.hpp"
#include "core/steppers/squaring.hpp"
#include "tests/dynamics/models.hpp"

namespace qestim::detail::testing {
namespace {

/// Runs each test on every instruction set that this processor has.
class EveryWidth : public ::testing::TestWithParam<std::int64_t> {
 protected:
  void SetUp() override { hwy::SetSupportedTargetsForTest(GetParam()); }
  void TearDown() override { hwy::SetSupportedTargetsForTest(0); }
};

INSTANTIATE_TEST_SUITE_P(Kernels, EveryWidth,
                         ::testing::ValuesIn(hwy::SupportedAndGeneratedTargets()),
                         [](const auto& target) { return hwy::TargetName(target.param); });

struct Outcome {
  RealJet final_state;
  RealJet by_probe;
  std::vector<double> gradient;
};

/// Members whose pulses differ so much in strength that they take different steps and terms.
class Members {
 public:
  explicit Members(const Model& model)
      : model_(model),
        generator_(model, Layout::of(model, model.probe)),
        terms_(real_terms(generator_)),
        schedule_(grid_schedule(model, generator_, {}, 0, model.duration)) {}

  [[nodiscard]] const Generator& generator() const { return generator_; }
  [[nodiscard]] std::span<const RealTerm> terms() const { return terms_; }

  [[nodiscard]] std::vector<Outcome> run(Stepper& stepper, int first, int count,
                                         double slack = 0) const {
    const Layout& layout = generator_.layout();
    std::vector<std::vector<double>> pulses(count);
    std::vector<Outcome> outcomes(count);
    std::vector<Trajectory> runs(count);
    std::vector<Trajectory*> pointers;
    for (int i = 0; i < count; ++i) {
      pulses[i] = random_pulse(model_, first + i, std::pow(4.0, (first + i) % 7 - 3));
      outcomes[i].gradient.resize(pulses[i].size());
      runs[i] = {{schedule_, pulses[i]}, layout.encode_probe(model_.probe)};
      runs[i].coefficients.differentiate_into(outcomes[i].gradient);
      pointers.push_back(&runs[i]);
    }
    stepper.forward(pointers);
    for (int i = 0; i < count; ++i) {
      outcomes[i].final_state = std::exchange(runs[i].state, layout.encode_probe(model_.probe));
    }
    stepper.differentiate(pointers, [&](Trajectory& member) {
      EXPECT_TRUE(member.state.isApprox(outcomes[&member - runs.data()].final_state, slack));
      member.state = layout.encode(random_costate(layout.decode(member.state)));
    });
    for (int i = 0; i < count; ++i) outcomes[i].by_probe = runs[i].state;
    return outcomes;
  }

 private:
  const Model& model_;
  Generator generator_;
  std::vector<RealTerm> terms_;
  Schedule schedule_;
};

/// Leaves each entry whole, real, imaginary or zero, so that rows share only some of their columns.
void thin_out(TimedOperator& op, Random& random) {
  const auto thin = [&](Operator& part) {
    SparseMatrix matrix = *part.whole();
    for (Complex& z : matrix.coeffs()) {
      z = std::array<Complex, 6>{z, z.real(), Complex(0, z.imag())}.at(random.below(6));
    }
    part = matrix;
  };
  thin(op.terms[0].matrix.value);
  for (Operator& slope : op.terms[0].matrix.derivatives) thin(slope);
}

Model sparse_model(Index dimension, Index unknowns, bool decays) {
  Model model = random_model({.dimension = dimension, .unknowns = unknowns, .decays = decays});
  Random random(dimension + unknowns);
  thin_out(model.edit_equation().hamiltonian, random);
  for (TimedOperator& control : model.edit_equation().controls) {
    control.terms[0].matrix.derivatives.clear();
    thin_out(control, random);
  }
  for (Decay& decay : model.edit_equation().decay) {
    decay.jump.terms[0].matrix = {
        SparseMatrix(
            decay.jump.terms[0].matrix.value.whole()->triangularView<Eigen::StrictlyLower>()),
        {}};
    thin_out(decay.jump, random);
  }
  return model;
}

std::vector<Model> kernel_models() {
  std::vector<Model> models{decaying_qubit(1, 0.1, 4, 70), decaying_qubit(1, 0, 4, 70)};
  for (Index unknowns = 1; unknowns <= 5; ++unknowns) {
    models.push_back(random_model({.dimension = 2 + unknowns % 2,
                                   .unknowns = unknowns,
                                   .steps = 6,
                                   .decays = unknowns != 3,
                                   .timed = unknowns == 2}));
  }
  for (Index unknowns = 2; unknowns <= 3; ++unknowns) {
    // Controls free of the unknowns, as the Bloch kernel and, for a ket, the qubit kernel need
    // them.
    for (const bool decays : {true, false}) {
      Model& model = models.emplace_back(
          random_model({.dimension = 2, .unknowns = unknowns, .decays = decays}));
      for (TimedOperator& control : model.edit_equation().controls)
        control.terms[0].matrix.derivatives.clear();
    }
  }
  models.insert(models.end(), {sparse_model(2, 3, true), sparse_model(4, 3, true),
                               sparse_model(5, 1, true), sparse_model(7, 5, false)});
  return models;
}

void expect_close(const std::vector<Outcome>& found, const std::vector<Outcome>& expected,
                  double error) {
  for (std::size_t i = 0; i < found.size(); ++i) {
    EXPECT_TRUE(found[i].final_state.isApprox(expected[i].final_state, error));
    EXPECT_TRUE(found[i].by_probe.isApprox(expected[i].by_probe, error));
    const Index size = std::ssize(found[i].gradient);
    EXPECT_TRUE(RealVector::Map(found[i].gradient.data(), size)
                    .isApprox(RealVector::Map(expected[i].gradient.data(), size), 10 * error));
  }
}

TEST_P(EveryWidth, SeriesAgreeWithScalingAndSquaring) {
  for (const Model& model : kernel_models()) {
    const Members members(model);
    const auto squared = members.run(*make_squaring_stepper(members.terms()), 0, 7);
    expect_close(members.run(*make_series_stepper(members.terms()), 0, 7), squared, 1e-12);
    ActionStepper polynomial(members.generator());
    expect_close(members.run(polynomial, 0, 7, 1e-12), squared, 1e-12);
  }
}

TEST_P(EveryWidth, FaberSeriesFollowStiffAndLongEvolutions) {
  for (const Model& model :
       {decaying_qubit(30, 3000, 0.004, 2), decaying_qubit(3000, 0, 3, 1),
        decaying_qubit(0, 0, 1, 1), random_model({.dimension = 6, .duration = 40})}) {
    const Members members(model);
    ActionStepper polynomial(members.generator());
    expect_close(members.run(polynomial, 2, 3, 1e-10),
                 members.run(*make_series_stepper(members.terms()), 2, 3), 1e-10);
  }
}

TEST_P(EveryWidth, RoughSeriesAgreeWithExactOnes) {
  for (const Model& model : kernel_models()) {
    const Members members(model);
    expect_close(members.run(*make_rough_series_stepper(members.terms()), 0, 7),
                 members.run(*make_series_stepper(members.terms()), 0, 7), 1e-4);
  }
}

TEST_P(EveryWidth, BandsAgreeWithAStoredGenerator) {
  for (Index unknowns = 1; unknowns <= 3; ++unknowns) {
    const Model model = random_model({.dimension = 2 + 7 * unknowns,
                                      .unknowns = unknowns,
                                      .segments = 1,
                                      .steps = unknowns == 1 ? 2 : 1,
                                      .duration = 0.02,
                                      .timed = unknowns == 1,
                                      .band = unknowns == 2 ? 2 : 1});
    const Members members(model);
    const Generator& generator = members.generator();
    const Partition alone;
    const auto stored =
        make_faber_action(make_chunk_product(generator.terms(), generator.layout(), alone),
                          generator.layout(), alone);
    ActionStepper by_chunks(generator, stored.get());
    const auto banded = make_band_action(generator.terms(), generator.layout(), alone, 0);
    ActionStepper by_bands(generator, banded.get());
    expect_close(members.run(by_bands, 2, 1, 1e-12), members.run(by_chunks, 2, 1, 1e-12), 1e-12);
  }
}

TEST_P(EveryWidth, SkippedEntriesChangeTheStateByLessThanIsReported) {
  constexpr double kRounding = 1e-15;
  for (const bool is_ghz : {false, true}) {
    const Model model = dephased_spin(201, is_ghz);
    const Generator generator(model, Layout::of(model, model.probe));
    const Schedule schedule = grid_schedule(model, generator, {}, 0, model.duration);
    const auto run_with = [&](double negligible) {
      Trajectory run{{schedule, {}}, generator.layout().encode_probe(model.probe)};
      const std::array runs{&run};
      ActionStepper(generator, nullptr, negligible).forward(runs);
      return run;
    };
    const Trajectory whole = run_with(0);
    EXPECT_EQ(whole.error.skipped, 0);
    for (const double negligible : {1e-7, 1e-11}) {
      const Trajectory part = run_with(negligible);
      EXPECT_GT((part.state.row(0).array() == 0).count(), part.state.cols() / 2);
      EXPECT_LE((part.state - whole.state).row(0).norm(), part.error.skipped + kRounding);
      EXPECT_LT(part.error.skipped, 1e5 * negligible);
      EXPECT_TRUE(part.state.row(1).isApprox(whole.state.row(1), 1e3 * negligible));
    }
  }
}

void expect_same_bits(const Outcome& found, const Outcome& expected) {
  EXPECT_EQ(found.final_state, expected.final_state);
  EXPECT_EQ(found.by_probe, expected.by_probe);
  EXPECT_EQ(found.gradient, expected.gradient);
}

constexpr std::array kSeriesSteppers{make_series_stepper, make_rough_series_stepper};

TEST_P(EveryWidth, AMemberDependsNeitherOnItsBatchNorOnCheckpoints) {
  for (const Model& model : kernel_models()) {
    const Members members(model);
    for (const auto make : kSeriesSteppers) {
      const auto roomy = make(members.terms(), kHistoryBytes);
      const auto cramped = make(members.terms(), 0);
      const int lanes = static_cast<int>(vector_lanes<float>());
      for (const int batch : {2, 5, lanes + lanes / 2 + 2}) {
        const std::vector<Outcome> together = members.run(*cramped, 0, batch);
        for (int i = 0; i < batch; ++i) {
          expect_same_bits(together[i], members.run(i % 2 == 0 ? *roomy : *cramped, i, 1)[0]);
        }
      }
    }
  }
}

// The portable code alone does not fuse its multiply-adds.
TEST(Kernels, AllVectorWidthsGiveTheSameBits) {
  const std::int64_t fused = hwy::SupportedTargets() & HWY_TARGETS & ~(HWY_SCALAR | HWY_EMU128);
  const std::int64_t widest = fused & -fused;
  if (fused == widest) GTEST_SKIP() << "this processor has vectors of one width";
  for (const Model& model : kernel_models()) {
    const Members members(model);
    for (const auto make : kSeriesSteppers) {
      const auto stepper = make(members.terms(), kHistoryBytes);
      const std::vector<Outcome> wide = members.run(*stepper, 0, 17);
      hwy::SetSupportedTargetsForTest(fused & ~widest);
      const std::vector<Outcome> narrow = members.run(*stepper, 0, 17);
      hwy::SetSupportedTargetsForTest(0);
      for (std::size_t i = 0; i < wide.size(); ++i) expect_same_bits(narrow[i], wide[i]);
    }
  }
}

/// Its Hamiltonian and jumps keep the parity of a level.
Model model_with_parity(Index dimension) {
  const auto even = [&](std::uint32_t key) {
    Matrix matrix = random_matrix(dimension, dimension, key);
    for (Index k = 0; k < matrix.size(); ++k) {
      if ((k / dimension + k % dimension) % 2 == 1) matrix(k) = 0;
    }
    return Matrix(matrix + matrix.adjoint());
  };
  Model model;
  model.dimension = dimension;
  model.unknowns = {"a", "b"};
  model.duration = 3;
  const Matrix none = Matrix::Zero(dimension, dimension);
  model.edit_equation().hamiltonian = {{{{}, linear_jet(even(1), {even(2), even(3)})}}};
  model.edit_equation().decay.push_back(
      {{{{{}, linear_jet(even(4), {none, even(5)})}}}, {0.01, {0, 0}}, {}});
  return model;
}

TEST(ChannelPlan, KeepsTheBlocksOfASymmetryApartAndSquaresThem) {
  const Model model = model_with_parity(9);
  const StateJet probe{Vector::Unit(9, 0), {}};
  LindbladSolver solver(model, {}, Layout::of(model, probe));
  const ChannelPlan plan = plan_channel(model, {}, solver, {{}, &probe}).value_or(ChannelPlan{});
  std::vector<std::size_t> sizes;
  sizes.reserve(plan.blocks.size());
  for (const auto& block : plan.blocks) sizes.push_back(block.size());
  EXPECT_EQ(sizes, (std::vector<std::size_t>{5 * 5, 2 * 5 * 4, 4 * 4}));
  EXPECT_GT(plan.squarings, 0);
  Crew alone;
  EXPECT_EQ(make_fixed_channel(model, {}, {{}, &probe}, 0, alone), nullptr);
}

TEST_P(EveryWidth, AFixedChannelAgreesWithPropagation) {
  for (const Model& model :
       {random_model({}), random_model({.dimension = 5, .duration = 300, .decays = false}),
        random_model({.dimension = 2, .steps = 6, .timed = true}), model_with_parity(9)}) {
    const std::vector<double> pulse = random_pulse(model, 0);
    const StateJet ket{Vector::Unit(model.dimension, 0), {}};
    Crew alone;
    const auto channel = make_fixed_channel(model, {}, {pulse, &ket}, HUGE_VAL, alone);
    ASSERT_NE(channel, nullptr);
    const auto direct = make_propagator(model, {});
    std::vector<StateJet> probes(15);
    std::vector<Shot> shots;
    for (std::size_t i = 0; i < probes.size(); ++i) {
      probes[i].rho = random_matrix(model.dimension, 1, i).normalized();
      if (i == 7 && !model.is_unitary()) probes[i] = density_jet(probes[i]);
      shots.push_back({pulse, &probes[i]});
    }
    const auto costate_of = [](std::size_t i, const StateJet& state) {
      Costate costate = random_costate(state);
      costate.rho *= 1.0 + static_cast<double>(i);
      return costate;
    };
    const auto states = channel->propagate(shots);
    const auto costates = channel->differentiate(shots, costate_of, {});
    const auto expected = direct->differentiate(shots, costate_of, {});
    for (std::size_t i = 0; i < probes.size(); ++i) {
      EXPECT_TRUE(
          states[i].drho[1].isApprox(propagate_one(*direct, pulse, probes[i]).drho[1], 1e-11));
      EXPECT_TRUE(costates[i].rho.isApprox(expected[i].rho, 1e-11));
      EXPECT_EQ(states[i].rho, propagate_one(*channel, pulse, probes[i]).rho);
    }
  }
}

}  // namespace
}  // namespace qestim::detail::testing
