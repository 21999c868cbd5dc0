// All ranks form one group. The tests run on its leader, while the others serve.

#include <gtest/gtest.h>

#include "core/bands/band_operators.hpp"
#include "core/generator/layout.hpp"
#include "core/numerics/error.hpp"
#include "core/numerics/linalg.hpp"
#include "parallel/launch.hpp"
#include "parallel/state_group.hpp"
#include "tests/dynamics/models.hpp"

namespace qestim::detail::testing {
namespace {

using Method = SolverOptions::Method;

void with_group(bool use_mfn, const std::function<void(std::shared_ptr<Backend>)>& test) {
  const World everyone = World::everyone();
  petsc_module().start(everyone, {});
  const auto group = petsc_module().make_group(everyone, {{}, use_mfn});
  if (!everyone.is_master()) return group->serve();
  test(group);
  group->dismiss();
}

struct Derivatives {
  StateJet state;
  /// With and without the gradient by the pulse, which take different ways.
  Costate by_probe;
  Costate by_probe_alone;
  RealVector by_pulse;
};

Derivatives derivatives_of(const Model& model, const SolverOptions& options) {
  const std::vector<double> pulse = random_pulse(model, 0);
  const auto propagator = make_propagator(model, options);
  const Shot shot{pulse, &model.probe};
  const auto costate_of = [](std::size_t, const StateJet& state) { return random_costate(state); };
  Derivatives found{
      propagate_one(*propagator, pulse, model.probe), {}, {}, RealVector(pulse.size())};
  const std::span<double> gradient(found.by_pulse.data(), pulse.size());
  found.by_probe = propagator->differentiate({&shot, 1}, costate_of, {&gradient, 1})[0];
  found.by_probe_alone = propagator->differentiate({&shot, 1}, costate_of, {})[0];
  return found;
}

void expect_same_jet(const StateJet& found, const StateJet& expected, double error) {
  EXPECT_TRUE(found.rho.isApprox(expected.rho, error));
  for (std::size_t a = 0; a < expected.drho.size(); ++a) {
    EXPECT_TRUE(found.drho[a].isApprox(expected.drho[a], error)) << "unknown " << a;
  }
}

void expect_local_results(const Model& model, Method method, std::shared_ptr<Backend> backend) {
  const Derivatives local = derivatives_of(model, {method});
  const Derivatives shared = derivatives_of(model, {method, 0, std::move(backend)});
  expect_same_jet(shared.state, local.state, 1e-8);
  expect_same_jet(shared.by_probe, local.by_probe, 1e-8);
  expect_same_jet(shared.by_probe_alone, local.by_probe, 1e-8);
  EXPECT_TRUE(shared.by_pulse.isApprox(local.by_pulse, 1e-8));
}

/// The qubits leave some ranks without rows.
std::vector<Model> backend_models() {
  return {random_model({.dimension = 7, .unknowns = 3}),
          random_model({.dimension = 9, .duration = 30, .decays = false}),
          random_model({.dimension = 4, .steps = 6, .timed = true, .mixed_probe = true}),
          decaying_qubit(1, 0.1, 20, 3)};
}

TEST(Petsc, ExponentialsAgreeWithTheLocalBackEnd) {
  for (const bool use_mfn : {false, true}) {
    with_group(use_mfn, [](const auto& backend) {
      for (const Model& model : backend_models()) {
        expect_local_results(model, Method::kExponential, backend);
      }
    });
  }
}

TEST(Petsc, BandsAgreeWithTheLocalBackEnd) {
  with_group(false, [](const auto& backend) {
    const Model model = random_model({.dimension = 60, .unknowns = 1, .duration = 0.1, .band = 1});
    const Generator generator(model, Layout::of(model, model.probe));
    ASSERT_TRUE(is_banded(generator.terms(), generator.layout()));
    expect_local_results(model, Method::kExponential, backend);
  });
}

TEST(Petsc, OdeSolverAgreesWithTheLocalBackEnd) {
  with_group(false, [](const auto& backend) {
    expect_local_results(random_model({.dimension = 4}), Method::kOde, backend);
    expect_local_results(random_model({.duration = 0.2, .timed = true}), Method::kOde, backend);
  });
}

TEST(Petsc, SolversDoNotDependOnUnits) {
  for (const Method method : {Method::kExponential, Method::kOde}) {
    with_group(true, [&](const auto& backend) {
      for (const double unit : {1e-25, 1e25}) {
        const Model model = decaying_qubit(1 / unit, 0.1 / unit, 20 * unit, 2);
        const StateJet state = propagate_one(*make_propagator(model, {method, 0, backend}),
                                             std::vector<double>(6), model.probe);
        const Complex slope = Complex(0, -10 * unit) * std::exp(Complex(-1, -20));
        EXPECT_LT(std::abs(state.drho[0](0, 1) / slope - 1.0), 1e-9);
      }
    });
  }
}

TEST(Petsc, MfnPassesASteadyState) {
  with_group(true, [](const auto& backend) {
    for (const double rate : {300.0, 500.0, 1000.0, 3000.0}) {
      Model model = decaying_qubit(1, rate, 1, 1);
      model.edit_equation().decay.push_back({model.edit_equation().controls[0], {rate, {0}}, {}});
      const std::vector<double> pulse(3);
      const StateJet state =
          propagate_one(*make_propagator(model, {.backend = backend}), pulse, model.probe);
      EXPECT_NEAR(state.rho(0, 0).real(), 1.0 / 3, 1e-10);
    }
  });
}

TEST(Petsc, OdeSolverFollowsADerivativeThatHasDecayed) {
  with_group(false, [](const auto& backend) {
    const Model model = decaying_qubit(1, 1, 20, 1);
    const StateJet state = propagate_one(*make_propagator(model, {Method::kOde, 0, backend}),
                                         std::vector<double>(3), model.probe);
    EXPECT_NEAR(std::abs(state.drho[0](0, 1)) / (10 * std::exp(-10.0)), 1, 2e-10);
  });
}

TEST(Petsc, FaberSeriesGiveTheSameBitsOnAnyNumberOfRanks) {
  for (const Model& model :
       {random_model({.dimension = 8}), dephased_spin(201, false), dephased_spin(201, true)}) {
    const std::vector<double> pulse = random_pulse(model, 0);
    const auto state_on = [&](std::shared_ptr<Backend> backend) {
      return propagate_one(*make_propagator(model, {.backend = std::move(backend)}), pulse,
                           model.probe);
    };
    petsc_module().start(World::everyone(), {});
    const StateJet alone = state_on(petsc_module().make_group({}, {}));
    with_group(false, [&](const auto& backend) { EXPECT_EQ(state_on(backend).drho, alone.drho); });
  }
}

TEST(Petsc, AGroupOutlivesFailuresOfItsLeader) {
  with_group(false, [](const auto& backend) {
    Model model = random_model({.timed = true});
    const std::vector<double> pulse = random_pulse(model, 0);
    const Shot shot{pulse, &model.probe};
    const auto refuse = [](std::size_t, const StateJet&) -> Costate { throw InputError("no"); };
    EXPECT_THROW(
        make_propagator(model, {.backend = backend})->differentiate({&shot, 1}, refuse, {}),
        InputError);
    int calls = 0;
    model.edit_equation().hamiltonian.terms[0].factor = {
        [&](double, ScalarJet& jet) {
          jet = ++calls < 400 ? ScalarJet{1, {}} : throw InputError("no value");
        },
        {}};
    EXPECT_THROW(
        propagate_one(*make_propagator(model, {Method::kOde, 0, backend}), pulse, model.probe).rho,
        InputError);
    expect_local_results(random_model({}), Method::kExponential, backend);
  });
}

TEST(Petsc, LeadingEigenvectorAgreesWithLapack) {
  with_group(false, [](const auto& backend) {
    for (const Index size : {2, 60}) {
      Matrix matrix = 1e-20 * random_matrix(size, size, 5);
      matrix += matrix.adjoint().eval();
      const Matrix vectors = hermitian_spectrum(matrix).vectors;
      const Vector found = backend->leading_eigenvector(matrix, vectors.col(0));
      EXPECT_NEAR(std::abs(found.dot(vectors.col(size - 1))), 1, 1e-12);
    }
  });
}

}  // namespace
}  // namespace qestim::detail::testing

int main(int argc, char** argv) try {
  const qestim::detail::MpiSession session;
  ::testing::InitGoogleTest(&argc, argv);
  const int code = RUN_ALL_TESTS();
  qestim::detail::petsc_module().finish();
  return code;
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
