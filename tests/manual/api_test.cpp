// The examples of docs/cpp-api.md.
#include <gtest/gtest.h>

#include "core/bayes/bayes.hpp"
#include "core/bounds/bounds.hpp"
#include "core/model/spin_models.hpp"
#include "core/operators/sic.hpp"

namespace {

TEST(ApiPage, BoundsOfAState) {
  const qestim::StateJet state =
      qestim::bloch_state(Eigen::Vector3d(0, 0, 0.5), qestim::RealMatrix::Identity(3, 2));
  const qestim::RealMatrix weight = qestim::RealMatrix::Identity(2, 2);
  const double qcrb = qestim::cramer_rao_bound(qestim::quantum_fisher(state), weight);  // 2
  const double holevo = qestim::holevo_bound(state, weight).value;                      // 3

  EXPECT_NEAR(qcrb, 2, 1e-12);
  EXPECT_NEAR(holevo, 3, 1e-8);
}

TEST(ApiPage, ABuiltInModel) {
  const qestim::SpinModel centre = qestim::nv_model({});
  const qestim::RealMatrix pulse = qestim::RealMatrix::Zero(3, 10);  // controls x segments
  const qestim::RealMatrix fisher = qestim::quantum_fisher(centre.final_state(pulse));

  // As examples/nv-control.toml has it, from expressions.
  EXPECT_NEAR(qestim::cramer_rao_bound(fisher, qestim::RealMatrix::Identity(3, 3)), 4035, 0.5);
}

TEST(ApiPage, BayesianBoundsAndEstimation) {
  const qestim::PriorTable prior{{qestim::RealVector::LinSpaced(201, 0, 1)}};  // flat
  std::vector<qestim::StateJet> states;
  for (const double x : prior.axes[0]) {
    states.push_back(qestim::bloch_state(Eigen::Vector3d(std::cos(x), std::sin(x), 0),
                                         Eigen::Vector3d(-std::sin(x), std::cos(x), 0)));
  }
  const qestim::BayesBounds bounds = qestim::bayes_bounds(prior, states, {"qzzb"});
  const double ziv_zakai = bounds.values.at("qzzb")(0, 0).real();
  const std::vector<int> outcomes{0, 2, 0};
  const qestim::Inference found = qestim::infer(prior, states, qestim::sic_povm(2), outcomes);

  // Half the integral of tau (1 - tau) (1 - sin(tau / 2)) from 0 to 1.
  EXPECT_NEAR(ziv_zakai, 0.06284490566, 1e-7);
  // The Bloch vectors of outcomes 0 and 2 begin with (1, -1) and (1, 1), over sqrt 3.
  const auto likelihood = [](double x) {
    return std::pow(std::sqrt(3) + std::cos(x) - std::sin(x), 2) *
           (std::sqrt(3) + std::cos(x) + std::sin(x));
  };
  EXPECT_NEAR(found.posterior[200] / found.posterior[0], likelihood(1) / likelihood(0), 1e-12);
}

}  // namespace
