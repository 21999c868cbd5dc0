#include <gtest/gtest.h>

#include "core/bounds/bounds.hpp"
#include "core/bounds/estimator_problem.hpp"
#include "core/numerics/error.hpp"
#include "core/objectives/objective.hpp"
#include "tests/bounds/random_states.hpp"

namespace qestim::testing {
namespace {

using detail::LossGradient;
using detail::objective_named;

RealMatrix unit_weight(Index unknowns) { return RealMatrix::Identity(unknowns, unknowns); }

TEST(Programmes, MeetTheQubitsClosedForms) {
  const StateJet state = qubit(0, 0, 0.5, 2);
  EXPECT_NEAR(cramer_rao_bound(quantum_fisher(state), unit_weight(2)), 2, 1e-14);
  EXPECT_NEAR(holevo_bound(state, unit_weight(2)).value, 3, 1e-10);
  const Certified separate = nagaoka_hayashi_bound(state, unit_weight(2));
  EXPECT_NEAR(separate.value, 4, 1e-7);
  EXPECT_LE(separate.value - separate.gap, 4);
  for (const double z : {0.0, 0.3, 0.999, 1 - 1e-9}) {
    const double variance = 1 - z * z;
    EXPECT_NEAR(holevo_bound(qubit(0, 0, z, 3), unit_weight(3)).value, 2 + variance + 2 * z, 1e-9);
    EXPECT_NEAR(nagaoka_hayashi_bound(qubit(0, 0, z, 3), unit_weight(3)).value,
                std::pow(2 + std::sqrt(variance), 2), 2e-6);
  }
  EXPECT_NEAR(holevo_bound(qubit(0, 0, 1, 2), unit_weight(2)).value, 4, 1e-9);
}

TEST(Programmes, ReduceToTheCramerRaoBoundForOneCombination) {
  RandomStates random(11);
  for (const Index unknowns : {1, 3}) {
    const StateJet state = random.state(3, 2, unknowns);
    const RealMatrix weight = random.weight(unknowns, 1);
    const double expected = cramer_rao_bound(quantum_fisher(state), weight);
    EXPECT_NEAR(holevo_bound(state, weight).value / expected, 1, 1e-13);
    EXPECT_NEAR(nagaoka_hayashi_bound(state, weight).value / expected, 1, 1e-13);
  }
}

TEST(Programmes, AreInfiniteOnlyWhereALostDirectionHasWeight) {
  StateJet state = qubit(0, 0, 0.5, 2);
  state.drho.push_back(state.drho[0]);
  EXPECT_EQ(holevo_bound(state, unit_weight(3)).value, HUGE_VAL);
  EXPECT_EQ(nagaoka_hayashi_bound(state, unit_weight(3)).value, HUGE_VAL);
  const RealMatrix of_sum{{1, 0, 1}, {0, 1, 0}, {1, 0, 1}};
  EXPECT_NEAR(holevo_bound(state, of_sum).value, 3, 1e-10);
  EXPECT_NEAR(nagaoka_hayashi_bound(state, of_sum).value, 4, 1e-7);
}

TEST(Programmes, RefuseASizeThatCannotBeSolved) {
  EXPECT_THROW((void)nagaoka_hayashi_bound(RandomStates(12).state(40, 40, 3), unit_weight(3)),
               RunError);
}

/// Calls `check` with states of every rank, and with weights of full and of lower rank.
template <class Check>
void for_random_problems(std::uint64_t seed, Index largest, const Check& check) {
  RandomStates random(seed);
  for (Index d = 2; d <= largest; ++d) {
    for (Index rank = 1; rank <= d; ++rank) {
      for (Index unknowns = 2; unknowns <= std::min<Index>(4, rank * (2 * d - rank) - 1);
           ++unknowns) {
        SCOPED_TRACE(::testing::Message() << "d " << d << " rank " << rank << " P " << unknowns);
        const StateJet state = random.state(d, rank, unknowns);
        check(random, state, random.weight(unknowns, unknowns - (unknowns > 2 ? d % 2 : 0)));
      }
    }
  }
}

TEST(Programmes, NewtonsMethodAgreesWithTheProgramme) {
  for_random_problems(13, 4, [](RandomStates&, const StateJet& state, const RealMatrix& weight) {
    const detail::EstimatorProblem problem(state, weight, detail::Division::kPlain);
    const detail::Estimators fast = detail::holevo_by_newton(problem);
    const detail::Estimators slow = detail::holevo_by_sdp(problem);
    EXPECT_LT(fast.upper - fast.lower, 1e-8);
    EXPECT_TRUE(slow.converged());
    EXPECT_LE(slow.lower, fast.upper + 1e-12);
    EXPECT_LE(fast.lower, slow.upper + 1e-12);
  });
}

TEST(Programmes, KeepTheOrderOfTheBounds) {
  for_random_problems(14, 3, [](RandomStates& random, const StateJet& state, const RealMatrix& w) {
    const RealMatrix quantum = quantum_fisher(state);
    const RealMatrix classical = classical_fisher(state, random.povm(state.rho.rows(), 12));
    const double qcrb = cramer_rao_bound(quantum, w);
    const double holevo = holevo_bound(state, w).value;
    const double separate = nagaoka_hayashi_bound(state, w).value;
    EXPECT_GE(least_eigenvalue_of(quantum - classical), 0);
    EXPECT_LE(qcrb, holevo * (1 + 1e-10));
    EXPECT_LE(holevo, 2 * qcrb * (1 + 1e-8));
    EXPECT_LE(holevo, separate * (1 + 1e-8));
    EXPECT_LE(separate, cramer_rao_bound(classical, w));
  });
}

TEST(Programmes, IgnoreAUnitaryAndAChangeOfUnits) {
  for_random_problems(15, 3, [](RandomStates& random, const StateJet& state, const RealMatrix& w) {
    StateJet other = turned(state, random.unitary(state.rho.rows()));
    RealMatrix weight = w;
    for (Index a = 0; a < w.rows(); ++a) {
      const double unit = std::pow(10.0, 13 * a - 20);
      other.drho[a] *= unit;
      weight.row(a) *= unit;
      weight.col(a) *= unit;
    }
    EXPECT_NEAR(cramer_rao_bound(quantum_fisher(other), weight) /
                    cramer_rao_bound(quantum_fisher(state), w),
                1, 1e-10);
    EXPECT_NEAR(holevo_bound(other, weight).value / holevo_bound(state, w).value, 1, 1e-8);
    EXPECT_NEAR(nagaoka_hayashi_bound(other, weight).value / nagaoka_hayashi_bound(state, w).value,
                1, 1e-6);
  });
}

/// A random path through the states of one rank, and through the measurements.
class GradientCheck {
 public:
  GradientCheck(Index d, Index rank, Index unknowns, bool as_ket)
      : random_(100 * d + 10 * rank + unknowns),
        factors_(random_.factors(d, rank, unknowns)),
        changes_(random_.factors(d, rank, unknowns)),
        povm_(random_.povm(d, d + 3)),
        other_povm_(random_.povm(d, d + 3)),
        weight_(random_.weight(unknowns, unknowns + 2)),
        as_ket_(as_ket) {}

  /// How far the gradient is from a central difference, relative to the loss.
  double error(std::string_view kind, double step) const { return std::abs(miss(kind, step)); }
  /// The same to fourth order, whose longer step keeps rounding out of an ill-conditioned loss.
  double fine_error(std::string_view kind, double step) const {
    return std::abs(4 * miss(kind, step) - miss(kind, 2 * step)) / 3;
  }

 private:
  double miss(std::string_view kind, double step) const {
    const auto objective = detail::make_objective({&objective_named(kind), weight_});
    LossGradient gradient;
    const double loss = objective->loss(state_at(0), povm_, &gradient);
    EXPECT_EQ(loss, objective->loss(state_at(0), povm_, nullptr));
    const auto predicted = [&](double s) {
      const StateJet state = state_at(s);
      const Povm povm = povm_at(s);
      double sum = overlap(gradient.state.rho, state.rho);
      for (std::size_t a = 0; a < state.drho.size(); ++a) {
        sum += overlap(gradient.state.drho[a], state.drho[a]);
      }
      const StateJet first = state_at(0);
      const detail::DetectorSlope slope{&first, gradient.detector.weights};
      for (Index y = 0; y < slope.weights.rows(); ++y) {
        for (Index part = 0; part < slope.weights.cols(); ++part) {
          sum += slope.weights(y, part) * slope.times_part(povm[y], part).trace().real();
        }
      }
      return sum;
    };
    const auto missed = [&](double s) {
      return objective->loss(state_at(s), povm_at(s), nullptr) - predicted(s);
    };
    return (missed(step) - missed(-step)) / (2 * step) / loss;
  }

  static double overlap(const Matrix& g, const Matrix& x) {
    return product(g.adjoint(), x).trace().real();
  }

  StateJet state_at(double s) const {
    std::vector<Matrix> factors = factors_;
    for (std::size_t k = 0; k < factors.size(); ++k) factors[k] += s * changes_[k];
    return state_of(factors, as_ket_);
  }

  Povm povm_at(double s) const {
    Povm povm = povm_;
    for (std::size_t y = 0; y < povm.size(); ++y) povm[y] += s * (other_povm_[y] - povm_[y]);
    return povm;
  }

  RandomStates random_;
  std::vector<Matrix> factors_;
  std::vector<Matrix> changes_;
  Povm povm_;
  Povm other_povm_;
  RealMatrix weight_;
  bool as_ket_;
};

TEST(Objectives, HaveTheGradientsOfFiniteDifferences) {
  struct Shape {
    Index d, rank, unknowns;
    bool as_ket;
  };
  for (const auto& [d, rank, unknowns, as_ket] :
       {Shape{2, 2, 1, false}, Shape{2, 2, 3, false}, Shape{3, 3, 2, false}, Shape{3, 2, 3, false},
        Shape{7, 2, 2, false}, Shape{3, 1, 2, false}, Shape{2, 1, 1, true}, Shape{2, 1, 2, true},
        Shape{6, 1, 3, true}}) {
    SCOPED_TRACE(::testing::Message() << "d " << d << " rank " << rank << " P " << unknowns);
    const GradientCheck check(d, rank, unknowns, as_ket);
    EXPECT_LT(check.error("qfim", 1e-6), 1e-7);
    EXPECT_LT(check.fine_error("cfim", 2e-5), 1e-7);
    EXPECT_LT(check.error("holevo", 1e-4), 1e-4);
    EXPECT_LT(check.error("nagaoka_hayashi", 3e-4), 1e-3);
    if (rank < d) continue;
    EXPECT_LT(check.error("qfim_rld", 1e-6), 1e-7);
    EXPECT_LT(check.error("qfim_lld", 1e-6), 1e-7);
  }
}

TEST(Objectives, HaveTheirGradientsWhereProductsAreSplit) {
  const GradientCheck check(35, 20, 2, false);
  EXPECT_LT(check.error("qfim", 1e-6), 1e-7);
  EXPECT_LT(check.error("holevo", 1e-4), 1e-4);
}

TEST(Objectives, GiveTheFiguresOfTheBounds) {
  const auto loss = [](std::string_view kind, Index unknowns) {
    return detail::make_objective({&objective_named(kind), 2 * unit_weight(unknowns)})
        ->loss(qubit(0, 0, 0.5, unknowns), {}, nullptr);
  };
  EXPECT_NEAR(loss("qfim", 1), -1, 1e-13);
  EXPECT_NEAR(loss("holevo", 1), -1, 1e-13);
  EXPECT_NEAR(loss("qfim", 2), 4, 1e-13);
  EXPECT_NEAR(loss("qfim_rld", 2), 6, 1e-13);
  EXPECT_NEAR(loss("holevo", 2), 6, 1e-10);
  EXPECT_NEAR(loss("nagaoka_hayashi", 2), 8, 1e-6);
}

TEST(Objectives, GrapesRuleFollowsTheDiagonalAlone) {
  const StateJet state = RandomStates(16).state(3, 3, 2);
  const RealMatrix weight{{2, 0.5}, {0.5, 1}};
  LossGradient gradient;
  const double loss =
      detail::make_objective({&objective_named("qfim"), weight, true})->loss(state, {}, &gradient);
  const RealMatrix fisher = quantum_fisher(state);
  EXPECT_NEAR(loss / cramer_rao_bound(fisher, weight), 1, 1e-11);
  EXPECT_LT(distance(gradient.state.drho[0], -4 / std::pow(fisher(0, 0), 2) * sld(state)[0]),
            1e-11);
}

TEST(Objectives, AreInfiniteAndFlatWhereThereIsNoValue) {
  StateJet lost = qubit(0, 0, 0.5, 2);
  lost.drho[1] = 3 * lost.drho[0];
  StateJet broken = qubit(0, 0, NAN, 2);
  const Povm povm = RandomStates(17).povm(2, 4);
  const auto expect_no_value = [&](std::string_view kind, const StateJet& state) {
    LossGradient gradient{state, {nullptr, RealMatrix::Ones(4, 3)}};
    EXPECT_EQ(detail::make_objective({&objective_named(kind), unit_weight(2)})
                  ->loss(state, povm, &gradient),
              HUGE_VAL);
    EXPECT_EQ(gradient.state.rho.norm() + gradient.state.drho[1].norm() +
                  gradient.detector.weights.norm(),
              0);
  };
  for (const std::string_view kind : {"qfim", "qfim_rld", "cfim", "holevo", "nagaoka_hayashi"}) {
    expect_no_value(kind, lost);
    expect_no_value(kind, broken);
  }
  expect_no_value("qfim_rld", qubit(0, 0, 1, 2));
}

}  // namespace
}  // namespace qestim::testing
