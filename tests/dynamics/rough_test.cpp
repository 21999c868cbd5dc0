#include <gtest/gtest.h>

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

}  // namespace
}  // namespace qestim::detail::testing
