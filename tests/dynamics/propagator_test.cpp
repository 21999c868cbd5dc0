#include "core/dynamics/propagator.hpp"

#include <gtest/gtest.h>

#include <cmath>

#include "core/generator/layout.hpp"
#include "core/numerics/error.hpp"
#include "tests/dynamics/models.hpp"

namespace qestim::detail::testing {
namespace {

const SolverOptions kOde{SolverOptions::Method::kOde, 1e-11};

/// A central difference of order four.
template <class Function>
auto difference(const Function& f, double h) -> decltype(f(h)) {
  return (8.0 * (f(h) - f(-h)) - (f(2 * h) - f(-2 * h))) / (12 * h);
}

void expect_master_equation(const Recipe& recipe, const SolverOptions& options) {
  const Model model = random_model(recipe);
  const std::vector<double> pulse = random_pulse(model, 0);
  const bool frozen = options.method == SolverOptions::Method::kExponential;
  const StateJet state = propagate_one(*make_propagator(model, options), pulse, model.probe);
  EXPECT_EQ(state.is_ket(), !recipe.decays && !recipe.mixed_probe);
  const StateJet density = density_jet(state);
  EXPECT_LT((density.rho - integrate(model, pulse, frozen)).norm(), 1e-9);
  for (Index a = 0; a < recipe.unknowns; ++a) {
    const auto moved = [&](double h) {
      return integrate(random_model(recipe, h * RealVector::Unit(recipe.unknowns, a)), pulse,
                       frozen);
    };
    EXPECT_LT((density.drho[a] - difference(moved, 1e-3)).norm(), 1e-8) << "unknown " << a;
  }
}

void expect_adjoint(const Model& model, const SolverOptions& options, double tolerance) {
  const std::vector<double> pulse = random_pulse(model, 0);
  const auto propagator = make_propagator(model, options);
  const Costate costate = random_costate(propagate_one(*propagator, pulse, model.probe));
  std::vector<double> gradient(pulse.size(), 99);
  const Shot shot{pulse, &model.probe};
  const std::span<double> output = gradient;
  const Costate by_probe = propagator->differentiate(
      {&shot, 1}, [&](std::size_t, const StateJet&) { return Costate(costate); }, {&output, 1})[0];
  for (std::size_t i = 0; i < pulse.size(); ++i) {
    const auto moved = [&](double h) {
      std::vector<double> other = pulse;
      other[i] += h;
      return pairing(costate, propagate_one(*propagator, other, model.probe));
    };
    EXPECT_NEAR(gradient[i], difference(moved, 3e-3), tolerance) << "amplitude " << i;
  }
  const StateJet direction = random_costate(model.probe);
  const auto moved = [&](double h) {
    StateJet probe = model.probe;
    probe.rho += h * direction.rho;
    for (std::size_t a = 0; a < probe.drho.size(); ++a) probe.drho[a] += h * direction.drho[a];
    return pairing(costate, propagate_one(*propagator, pulse, probe));
  };
  EXPECT_NEAR(pairing(by_probe, direction), difference(moved, 1e-2), tolerance);
}

TEST(Lindblad, SolvesTheMasterEquationWithUnknownsEverywhere) {
  expect_master_equation({}, {});
  expect_master_equation({.dimension = 2, .unknowns = 1, .mixed_probe = true}, {});
  expect_master_equation({.dimension = 2, .unknowns = 5}, {});
  expect_master_equation({.dimension = 4, .unknowns = 3, .decays = false}, {});
  expect_master_equation({.decays = false, .mixed_probe = true}, kOde);
}

TEST(Lindblad, TakesTermsInTimeAtMidStep) {
  expect_master_equation({.steps = 6, .timed = true}, {});
  expect_master_equation({.steps = 6, .decays = false, .timed = true}, {});
}

TEST(Lindblad, OdeSolverFollowsTermsInTime) {
  expect_master_equation({.timed = true}, kOde);
  expect_master_equation({.decays = false, .timed = true}, kOde);
}

TEST(Lindblad, AdjointMatchesFiniteDifferences) {
  for (const bool decays : {true, false}) {
    expect_adjoint(random_model({.decays = decays}), {}, 1e-9);
    expect_adjoint(random_model({.steps = 6, .decays = decays, .timed = true}), {}, 1e-9);
    expect_adjoint(random_model({.dimension = 2, .decays = decays, .timed = true}), kOde, 1e-7);
  }
  expect_adjoint(random_model({.dimension = 2, .unknowns = 6, .mixed_probe = true}), {}, 1e-9);
  expect_adjoint(random_model({.unknowns = 3, .duration = 5}), {}, 1e-7);
}

TEST(Lindblad, AdjointIsExactWhereTheGeneratorVanishes) {
  const Model model = decaying_qubit(0, 0, 1, 1);
  const std::vector<double> pulse(3);
  std::vector<double> gradient(3);
  const std::span<double> output = gradient;
  const Shot shot{pulse, &model.probe};
  const auto propagator = make_propagator(model, {});
  const Costate costate = random_costate(model.probe);
  propagator->differentiate(
      {&shot, 1}, [&](std::size_t, const StateJet&) { return Costate(costate); }, {&output, 1});
  const auto moved = [&](double h) {
    return pairing(costate, propagate_one(*propagator, std::vector<double>{0, 0, h}, model.probe));
  };
  EXPECT_NEAR(gradient[2], difference(moved, 1e-3), 1e-10);
}

/// rho_01 = exp(-i omega T - gamma T / 2) / 2.
void expect_free_decay(double omega, double gamma, double duration, Index segments, double error) {
  const Model model = decaying_qubit(omega, gamma, duration, segments);
  const StateJet state =
      propagate_one(*make_propagator(model, {}), std::vector<double>(3 * segments), model.probe);
  const Complex coherence = std::exp(Complex(-gamma / 2, -omega) * duration) / 2.0;
  EXPECT_LT(std::abs(state.rho(0, 1) / coherence - 1.0), error);
  EXPECT_LT(std::abs(state.drho[0](0, 1) / (Complex(0, -duration) * coherence) - 1.0), error);
  EXPECT_NEAR(state.rho(0, 0).real() / std::exp(-gamma * duration), 0.5, error);
  EXPECT_LT(std::abs(state.rho.trace() - 1.0), state.noise * 4);
}

TEST(Lindblad, MatchesFreeDecayInAnyUnitsAndOnAnyGrid) {
  expect_free_decay(1, 0.1, 20, 1, 1e-13);
  expect_free_decay(1, 0.1, 20, 5000, 1e-12);
  expect_free_decay(1e12, 1e11, 2e-11, 7, 1e-13);
  expect_free_decay(1e-12, 1e-13, 2e13, 7, 1e-13);
  expect_free_decay(1, 5, 20, 1, 1e-12);
  expect_free_decay(1 << 24, 1, 1, 2, 1e-8);
}

TEST(Lindblad, KeepsEveryDigitOfASmallPopulation) {
  for (const Index level : {0, 1}) {
    Model model = decaying_qubit(1, 2, 20, 400);
    Operator& jump = model.edit_equation().decay[0].jump.terms[0].matrix.value;
    if (level == 1) jump = jump.adjoint();
    const std::vector<double> pulse(1200);
    const Matrix rho = propagate_one(*make_propagator(model, {}), pulse, model.probe).rho;
    EXPECT_NEAR(rho(level, level).real() / std::exp(-40), 0.5, 1e-12);
  }
}

TEST(Lindblad, RefusesAPhaseThatRoundingWouldSpoil) {
  const Model model = decaying_qubit(1e15, 1, 1, 1);
  EXPECT_THROW(
      (void)propagate_one(*make_propagator(model, {}), std::vector<double>(3), model.probe),
      RunError);
}

TEST(Lindblad, AdvancesInParts) {
  const Model model = random_model({.steps = 6, .timed = true});
  const std::vector<double> pulse = random_pulse(model, 0);
  for (const SolverOptions& options : {SolverOptions{}, kOde}) {
    const auto propagator = make_propagator(model, options);
    StateJet state = model.probe;
    double from = 0;
    for (const double to : {0.0, 0.1, model.duration / 3, 0.5, model.duration}) {
      state = propagator->advance({pulse, &state}, from, to);
      from = to;
    }
    const StateJet whole = propagate_one(*propagator, pulse, model.probe);
    EXPECT_LT((state.rho - whole.rho).norm() + (state.drho[1] - whole.drho[1]).norm(), 1e-10);
  }
}

Model without_processes(const Model& model) {
  Model bare;
  bare.dimension = model.dimension;
  bare.unknowns = model.unknowns;
  bare.probe = model.probe;
  bare.duration = model.duration;
  bare.segments = model.segments;
  bare.steps = model.steps;
  return bare;
}

Channel random_channel(const RealVector& x) {
  const MasterEquation parts = equation_of(random_model({}, x));
  return {{parts.decay[0].jump.terms[0].matrix.whole(), parts.controls[0].terms[0].matrix.whole()}};
}

Matrix through(const Channel& channel, const Matrix& rho) {
  Matrix sum = Matrix::Zero(rho.rows(), rho.cols());
  for (const SparseJet& op : channel.operators)
    sum += Matrix(op.value) * rho * Matrix(op.value).adjoint();
  return sum;
}

TEST(Stages, AreChainedForwardAndBack) {
  for (const bool decays : {false, true}) {
    const auto chain_at = [&](const RealVector& x) {
      const Model middle = random_model({.decays = decays}, x);
      Model model = without_processes(middle);
      model.add_channel(random_channel(x));
      model.edit_equation() = equation_of(middle);
      model.add_channel(random_channel(x));
      return model;
    };
    const Model model = chain_at(RealVector::Zero(2));
    const std::vector<double> pulse = random_pulse(model, 0);
    const auto image = [&](double h) {
      const RealVector x = h * RealVector::Unit(2, 1);
      Model middle = random_model({.decays = decays}, x);
      middle.probe = {through(random_channel(x), density_jet(middle.probe).rho), {}};
      return through(random_channel(x), integrate(middle, pulse, true));
    };
    const auto propagator = make_propagator(model, {});
    const StateJet state = propagate_one(*propagator, pulse, model.probe);
    EXPECT_LT((state.rho - image(0)).norm(), 1e-9);
    EXPECT_LT((state.drho[1] - difference(image, 1e-3)).norm(), 1e-8);
    expect_adjoint(model, {}, 1e-7);
    EXPECT_THROW((void)propagator->advance({pulse, &model.probe}, 0, 0.1), InputError);
  }
}

TEST(Layout, TellsWhichStatesComeOutAsKets) {
  std::vector<Model> models;
  for (const bool mixed : {false, true}) {
    models.push_back(random_model({.decays = false, .mixed_probe = mixed}));
    models.push_back(random_model({.mixed_probe = mixed}));
    models.push_back(without_processes(models.back()));
    models.push_back(without_processes(models.back()));
    models.back().add_channel({{random_channel(RealVector::Zero(2)).operators[0]}});
    EXPECT_TRUE(models.back().is_unitary());
  }
  std::vector<bool> kets;
  for (const Model& model : models) {
    kets.push_back(Layout::of(model, model.probe).ket);
    const StateJet state =
        propagate_one(*make_propagator(model, {}), random_pulse(model, 0), model.probe);
    EXPECT_EQ(state.is_ket(), kets.back());
  }
  EXPECT_EQ(kets, std::vector({true, false, true, false, false, false, false, false}));
}

TEST(Kraus, AppliesTheChannelAndItsAdjoint) {
  for (const bool mixed : {false, true}) {
    const auto channel_at = [&](const RealVector& x) {
      Model model = without_processes(random_model({.mixed_probe = mixed}, x));
      model.add_channel(random_channel(x));
      return model;
    };
    const auto image = [&](double h) {
      const RealVector x = h * RealVector::Unit(2, 1);
      return through(random_channel(x), density_jet(channel_at(x).probe).rho);
    };
    const Model model = channel_at(RealVector::Zero(2));
    const StateJet state = propagate_one(*make_propagator(model, {}), {}, model.probe);
    EXPECT_LT((state.rho - image(0)).norm(), 1e-14);
    EXPECT_LT((state.drho[1] - difference(image, 1e-3)).norm(), 1e-10);
    expect_adjoint(model, {}, 1e-10);
  }
}

TEST(PropagationCost, BoundsThePhaseAndNamesTheMethod) {
  const Model slow = decaying_qubit(1, 0, 20, 100);
  const std::vector<double> pulse(300);
  const PropagationCost cost = propagation_cost(slow, {}, {pulse, &slow.probe}, false);
  EXPECT_NEAR(cost.phase, 10, 1e-12);
  EXPECT_EQ(cost.method, "sparse Taylor series on a ket");
  const Model fast = decaying_qubit(1e7, 1, 20, 100);
  EXPECT_EQ(propagation_cost(fast, {}, {pulse, &fast.probe}, false).method,
            "dense exponentials on a density matrix");
}

}  // namespace
}  // namespace qestim::detail::testing
