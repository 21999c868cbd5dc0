#include <gtest/gtest.h>

#include "core/information/information.hpp"
#include "tests/dynamics/models.hpp"

namespace qestim::detail::testing {
namespace {

TEST(Rough, GainsJustWhereItIsAnotherPropagation) {
  const SolverOptions by_ode{.method = SolverOptions::Method::kOde};
  const std::vector<std::tuple<Model, SolverOptions, bool>> cases{
      {decaying_qubit(1, 0.1, 4, 70), {}, true},
      {decaying_qubit(1, 0, 4, 70), {}, true},
      {random_model({.steps = 6, .timed = true}), {}, true},
      {random_model({.steps = 6, .timed = true}), by_ode, false},
      {decaying_qubit(1e4, 0.1, 4, 7000), {}, false}};
  for (auto [model, options, gains] : cases) {
    const std::vector<double> pulse = random_pulse(model, 0);
    for (const bool with_gradient : {false, true}) {
      EXPECT_EQ(
          propagation_cost(model, options, {pulse, &model.probe}, with_gradient).gains_when_rough,
          gains);
    }
    const StateJet exact = propagate_one(*make_propagator(model, options), pulse, model.probe);
    options.is_rough = true;
    const StateJet rough = propagate_one(*make_propagator(model, options), pulse, model.probe);
    EXPECT_EQ(rough.rho != exact.rho, gains);
    EXPECT_LE((rough.rho - exact.rho).cwiseAbs().maxCoeff(), rough.noise);
  }
}

/// The value of a fixed linear function of the final state, and its gradient.
struct Slopes {
  StateJet state;
  Costate by_probe;
  std::vector<double> by_pulse;
};

/// The function weighs each derivative by `unit`.
Slopes slopes_of(const Model& model, std::span<const double> pulse, bool is_rough,
                 double unit = 1) {
  Slopes found{{}, {}, std::vector<double>(pulse.size())};
  const Shot shot{pulse, &model.probe};
  const std::span<double> gradient = found.by_pulse;
  const auto costate_of = [&](std::size_t, const StateJet& state) {
    found.state = state;
    Costate costate = random_costate(state);
    for (Matrix& by_derivative : costate.drho) by_derivative *= unit;
    return costate;
  };
  found.by_probe = make_propagator(model, {.is_rough = is_rough})
                       ->differentiate({&shot, 1}, costate_of, {&gradient, 1})[0];
  return found;
}

/// One for each kernel, and unknowns in the controls, the probe and functions of time.
std::vector<Model> rough_models() {
  return {decaying_qubit(1, 0.1, 4, 20), decaying_qubit(1, 0, 4, 20), random_model({}),
          random_model({.dimension = 4, .unknowns = 5, .decays = false}),
          random_model({.steps = 6, .timed = true})};
}

TEST(Rough, GradientsMatchDifferencesOfExactValues) {
  for (const Model& model : rough_models()) {
    std::vector<double> pulse = random_pulse(model, 1);
    const Slopes rough = slopes_of(model, pulse, true);
    ASSERT_GT(rough.state.noise, 1e-7);
    const double size = RealVector::Map(rough.by_pulse.data(), std::ssize(pulse)).norm();
    const auto exact = make_propagator(model, {});
    const Costate costate = random_costate(rough.state);
    constexpr double kStep = 1e-5;
    for (std::size_t i = 0; i < pulse.size(); ++i) {
      const auto value_at = [&](double shift) {
        std::vector<double> moved = pulse;
        moved[i] += shift;
        return pairing(costate, propagate_one(*exact, moved, model.probe));
      };
      EXPECT_NEAR(rough.by_pulse[i], (value_at(kStep) - value_at(-kStep)) / (2 * kStep),
                  3e-6 * size);
    }
  }
}

TEST(Rough, NoiseCoversTheErrorOfLongEvolutions) {
  for (const Model& model :
       {decaying_qubit(1, 0.1, 20, 5000), decaying_qubit(97, 0.01, 10, 300),
        decaying_qubit(97, 0, 10, 4000), decaying_qubit(1e-3, 1e-3, 0.1, 10000),
        random_model(
            {.dimension = 5, .segments = 700, .steps = 700, .duration = 150, .decays = false}),
        random_model({.dimension = 4, .segments = 3, .duration = 100})}) {
    for (const double strength : {0.0, 1.0}) {
      const std::vector<double> pulse = random_pulse(model, 2, strength);
      const StateJet exact = slopes_of(model, pulse, false).state;
      const StateJet rough = slopes_of(model, pulse, true).state;
      EXPECT_GT(rough.noise, 1e-7);
      EXPECT_LT((rough.rho - exact.rho).cwiseAbs().maxCoeff(), rough.noise);
      EXPECT_LT((rough.drho[0] - exact.drho[0]).norm(), 2 * rough.noise * exact.drho[0].norm());
    }
  }
}

/// The same sensor, with times, unknowns and amplitudes multiplied by these factors.
Model in_other_units(Model model, double time, double unknown, double amplitude) {
  const auto convert = [&](TimedOperator& op, double factor) {
    op.terms[0].matrix.value = factor * op.terms[0].matrix.value;
    for (Operator& slope : op.terms[0].matrix.derivatives) slope = factor / unknown * slope;
  };
  model.duration *= time;
  for (Matrix& derivative : model.probe.drho) derivative /= unknown;
  MasterEquation& equation = model.edit_equation();
  convert(equation.hamiltonian, 1 / time);
  for (TimedOperator& control : equation.controls) convert(control, 1 / time / amplitude);
  for (Decay& decay : equation.decay) {
    convert(decay.jump, 1 / std::sqrt(time));
    for (Complex& slope : decay.rate.derivatives) slope /= unknown;
  }
  return model;
}

TEST(Rough, UnitsDoNotMatter) {
  for (const Model& model : rough_models()) {
    if (model.depends_on_time()) continue;
    const Slopes expected = slopes_of(model, random_pulse(model, 3), false);
    const auto gradient_of = [](const Slopes& slopes) {
      return RealVector::Map(slopes.by_pulse.data(), std::ssize(slopes.by_pulse));
    };
    for (const auto& [time, unknown, amplitude] : {std::array{1e-9, 1e20, 1e10},
                                                   {1e-9, 1e-20, 1e-24},
                                                   {1e-45, 1e60, 1e-50},
                                                   {1e45, 1e-60, 1e50}}) {
      const Slopes found = slopes_of(in_other_units(model, time, unknown, amplitude),
                                     random_pulse(model, 3, amplitude), true, unknown);
      EXPECT_GT(found.state.noise, 1e-7);
      EXPECT_TRUE(found.state.rho.isApprox(expected.state.rho, 3e-6));
      EXPECT_TRUE(found.state.drho[0].isApprox(expected.state.drho[0] / unknown, 3e-6));
      EXPECT_TRUE(found.by_probe.rho.isApprox(expected.by_probe.rho, 3e-6));
      EXPECT_TRUE(gradient_of(found).isApprox(gradient_of(expected) / amplitude, 3e-6));
    }
  }
}

// A pure state in a density matrix has a kernel, which rounding fills with tiny eigenvalues.
TEST(Rough, NoiseInTheKernelIsNoInformation) {
  Model model = random_model({.dimension = 5,
                              .unknowns = 1,
                              .segments = 50,
                              .steps = 50,
                              .duration = 30,
                              .decays = false});
  model.probe = {model.probe.rho.normalized() * model.probe.rho.normalized().adjoint(),
                 {Matrix::Zero(5, 5)}};
  SldInformation information(Division::kGuarded);
  for (std::uint32_t member = 0; member < 100; ++member) {
    const std::vector<double> pulse = random_pulse(model, member);
    const double exact = information.compute(slopes_of(model, pulse, false).state)(0, 0);
    const StateJet rough = slopes_of(model, pulse, true).state;
    EXPECT_NEAR(information.compute(rough)(0, 0), exact, 1e-4 * exact);
    EXPECT_EQ(information.rank(rough), 1);
  }
}

}  // namespace
}  // namespace qestim::detail::testing
