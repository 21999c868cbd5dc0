#include <gtest/gtest.h>

#include "core/bounds/bounds.hpp"
#include "core/information/information.hpp"
#include "core/information/inverse.hpp"
#include "core/information/sld_figures.hpp"
#include "core/numerics/error.hpp"
#include "core/operators/sic.hpp"
#include "core/operators/sic_detector.hpp"
#include "core/operators/sic_search.hpp"
#include "core/operators/sun.hpp"
#include "tests/bounds/random_states.hpp"

namespace qestim::testing {
namespace {

using detail::Division;

Matrix diagonal(const std::vector<double>& entries) {
  Matrix matrix = Matrix::Zero(std::ssize(entries), std::ssize(entries));
  for (Index k = 0; k < matrix.rows(); ++k) matrix(k, k) = entries[k];
  return matrix;
}

TEST(LogarithmicDerivatives, SolveTheirEquationsAtEveryRank) {
  RandomStates random(1);
  for (const Index d : {2, 3, 6, 14}) {
    for (Index rank = 1; rank <= d; ++rank) {
      const StateJet state = random.state(d, rank, 2);
      const std::vector<Matrix> slds = sld(state);
      const Matrix half = product(state.rho, slds[1]) / 2;
      EXPECT_LT(distance(half + half.adjoint(), state.drho[1]), 1e-11);
      const double entry = product(half, slds[0]).trace().real() * 2;
      EXPECT_NEAR(quantum_fisher(state)(0, 1), entry, 1e-10 * quantum_fisher(state).norm());
      if (rank < d) {
        EXPECT_THROW((void)rld(state), InputError);
        continue;
      }
      EXPECT_LT(distance(product(state.rho, rld(state)[0]), state.drho[0]), 1e-11);
      EXPECT_LT(distance(product(lld(state)[0], state.rho), state.drho[0]), 1e-11);
    }
  }
}

TEST(LogarithmicDerivatives, ComeInTheEigenbasis) {
  const StateJet state = qubit(0.6, 0, 0, 1);
  EXPECT_LT(distance(sld(state, Basis::kEigen)[0], diagonal({-2.5, 0.625})), 1e-14);
  EXPECT_LT(distance(lld(state, Basis::kEigen)[0], diagonal({-2.5, 0.625})), 1e-14);
}

TEST(RldFisher, HasThePublishedCodesWrongValuesRight) {
  StateJet turning = qubit(0.8, 0, 0, 2);
  turning.drho = {0.8 * turning.drho[1]};
  EXPECT_NEAR(quantum_fisher_rld(turning)(0, 0).real(), 16.0 / 9, 1e-14);
  const Matrix left = lld(turning)[0];
  EXPECT_NEAR(product(turning.drho[0], left).trace().real(), 16.0 / 9, 1e-14);
  EXPECT_NEAR(quantum_fisher_rld(qubit(0, 0, 0.5, 2))(0, 1).imag(), -2.0 / 3, 1e-14);
}

TEST(RldFisher, ExistsWithinTheSupport) {
  RandomStates random(2);
  const StateJet state{diagonal({0.25, 0.75, 0}), {diagonal({1, -1, 0})}};
  EXPECT_NEAR(quantum_fisher_rld(turned(state, random.unitary(3)))(0, 0).real(), 16.0 / 3, 1e-13);
}

TEST(QuantumFisher, AgreesOnKetsAndTheirDensityMatrices) {
  RandomStates random(3);
  for (const Index d : {2, 5, 20}) {
    const auto factors = random.factors(d, 1, 3);
    const StateJet ket = state_of(factors, true);
    const StateJet density = state_of(factors);
    const Povm povm = random.povm(d, d + 2);
    EXPECT_LT(distance(quantum_fisher(ket), quantum_fisher(density)), 1e-13);
    EXPECT_LT(distance(classical_fisher(ket, povm), classical_fisher(density, povm)), 1e-12);
    EXPECT_LT(distance(sld(ket)[2], sld(density)[2]), 1e-13);
    EXPECT_EQ(sld(ket, Basis::kEigen)[0].rows(), d);
  }
}

TEST(QuantumFisher, IsRightOnADegenerateSpectrum) {
  const Matrix rho = Matrix::Constant(4, 4, 0.125) + Matrix::Identity(4, 4) / 8;
  const Matrix half = Complex(0, -1) * product(diagonal({0, 1, 2, 3}), rho);
  EXPECT_NEAR(quantum_fisher({rho, {half + half.adjoint()}})(0, 0), 5.0 / 3, 1e-14);
}

TEST(QuantumFisher, FindsInformationInATinyEigenvalue) {
  RandomStates random(4);
  for (const Index d : {2, 5, 40}) {
    for (const double x : {1e-5, 1e-10, 1e-40}) {
      // The tiny eigenvalue sits in the middle of a dense block, which it is not coupled to.
      const Matrix block = random.state(d, d, 0).rho;
      Matrix rest = block;
      rest.row(d / 2).setZero();
      rest.col(d / 2).setZero();
      rest /= rest.trace();
      Matrix level = Matrix::Zero(d, d);
      level(d / 2, d / 2) = 1;
      const StateJet state{std::pow(std::sin(x), 2) * level + std::pow(std::cos(x), 2) * rest,
                           {std::sin(2 * x) * (level - rest)}};
      EXPECT_NEAR(quantum_fisher(state)(0, 0), 4, 1e-12) << d << " " << x;
      const Povm povm{level, Matrix::Identity(d, d) - level};
      EXPECT_NEAR(classical_fisher(state, povm)(0, 0), 4, 1e-12);
    }
  }
}

TEST(QuantumFisher, DoubtsOnlyWhereTheRankChanges) {
  RandomStates random(5);
  const auto is_doubted = [&](const StateJet& state) {
    const detail::SldFigures figures = detail::sld_figures(state);
    return detail::matters(figures.doubts[0], figures.fisher(0, 0), state.noise);
  };
  for (Index rank = 1; rank <= 5; ++rank) EXPECT_FALSE(is_doubted(random.state(5, rank, 1)));
  EXPECT_TRUE(is_doubted({diagonal({1, 0}), {diagonal({-1, 1})}}));
  EXPECT_TRUE(is_doubted({diagonal({1, 1e-20}), {diagonal({-2e-10, 2e-10})}, 1e-15}));
}

TEST(QuantumFisher, CountsAPhaseOfTheKetAsNothing) {
  RandomStates random(6);
  StateJet ket = state_of(random.factors(7, 1, 2), true);
  ket.drho[1] = Complex(0, 0.3) * ket.rho;
  EXPECT_EQ(quantum_fisher(ket)(1, 1), 0);
  EXPECT_EQ(classical_fisher(ket, sic_povm(7))(1, 1), 0);
}

TEST(ClassicalFisher, NeverPassesTheQuantumOneNearAVanishingOutcome) {
  RandomStates random(7);
  for (int trial = 0; trial < 400; ++trial) {
    const double angle = std::pow(10.0, -3 - trial / 50.0);
    const Matrix basis = random.unitary(2);
    const std::vector<Matrix> factors{
        product(basis, Matrix{{std::cos(angle)}, {std::sin(angle)}}),
        product(basis, Matrix{{-std::sin(angle)}, {std::cos(angle)}})};
    const Povm povm{product(basis.col(0), basis.col(0).adjoint()),
                    product(basis.col(1), basis.col(1).adjoint())};
    for (const bool as_ket : {false, true}) {
      const StateJet state = state_of(factors, as_ket);
      detail::ClassicalInformation guarded(Division::kGuarded);
      EXPECT_LE(guarded.compute(state, povm)(0, 0), 4 * (1 + 1e-12));
      detail::ClassicalInformation plain(Division::kPlain);
      const double fisher = plain.compute(state, povm)(0, 0);
      const double doubt = plain.doubt(state, povm).sum();
      EXPECT_LE(fisher, 4 * (1 + 1e-4));
      EXPECT_TRUE(std::abs(fisher - 4) < 1e-5 || detail::matters(doubt, fisher, 0)) << angle;
    }
  }
}

TEST(ClassicalFisher, TakesPlainProbabilities) {
  const RealVector coin{{0.25, 0.75, 0}};
  EXPECT_NEAR(classical_fisher(coin, RealMatrix{{1}, {-1}, {0}})(0, 0), 16.0 / 3, 1e-14);
  EXPECT_THROW((void)classical_fisher(RealVector{{0.5, 0.6}}, RealMatrix{{1}, {-1}}), InputError);
}

TEST(CramerRaoBound, IsInfiniteOnlyWhereALostDirectionHasWeight) {
  const RealMatrix identity = RealMatrix::Identity(2, 2);
  const RealMatrix first{{1, 0}, {0, 0}};
  EXPECT_EQ(cramer_rao_bound(first, identity), HUGE_VAL);
  EXPECT_EQ(cramer_rao_bound(first, first), 1);
  // Only x + 1e-9 y enters.
  const RealMatrix sum{{1, 1e-9}, {1e-9, 1e-18}};
  EXPECT_EQ(cramer_rao_bound(3 * sum, first), HUGE_VAL);
  EXPECT_NEAR(cramer_rao_bound(3 * sum, sum), 1.0 / 3, 1e-14);
  EXPECT_EQ(detail::name_combination(lost_directions(sum).col(0), {"x", "y"}), "x - 1e+09*y");
  EXPECT_NEAR(cramer_rao_bound(RealMatrix{{1e-30, 0}, {0, 1e30}}, identity), 1e30, 1e16);
}

TEST(Representations, KrausOperatorsGiveDephasingItsValue) {
  const double eta = 0.7;
  const Matrix slope = Complex(0, -0.5) * diagonal({1, -1});
  std::vector<KrausJet> channel;
  for (const double sign : {1, -1}) {
    const Matrix kraus = std::sqrt((1 + sign * eta) / 2) * diagonal({1, sign});
    channel.push_back({kraus, {product(kraus, slope)}});
  }
  const StateJet plus{Matrix::Constant(2, 1, std::sqrt(0.5)), {}};
  EXPECT_NEAR(quantum_fisher(kraus_state(plus, channel))(0, 0), eta * eta, 1e-14);
  channel.pop_back();
  EXPECT_THROW((void)kraus_state(plus, channel), InputError);
}

TEST(Representations, BlochVectorsOfAnyDimension) {
  const RealVector r{{0.3, -0.2, 0.5}};
  const RealMatrix expected = RealMatrix::Identity(3, 3) + r * r.transpose() / (1 - 0.38);
  EXPECT_LT(distance(quantum_fisher(bloch_state(r, RealMatrix::Identity(3, 3))), expected), 1e-14);

  const StateJet state = RandomStates(8).state(4, 2, 1);
  const std::vector<Matrix> generators = su_generators(4);
  RealVector vector(15);
  RealVector slope(15);
  for (Index a = 0; a < 15; ++a) {
    vector[a] = product(state.rho, generators[a]).trace().real() * 2 / std::sqrt(6.0);
    slope[a] = product(state.drho[0], generators[a]).trace().real() * 2 / std::sqrt(6.0);
  }
  EXPECT_LT(distance(quantum_fisher(bloch_state(vector, slope)), quantum_fisher(state)), 1e-13);
  EXPECT_THROW((void)bloch_state(2 * r, r), InputError);
  EXPECT_THROW((void)bloch_state(RealVector::Zero(4), RealVector::Zero(4)), InputError);
}

TEST(PublicBounds, RefuseWhatIsNoState) {
  const Matrix slope = diagonal({1, -1});
  EXPECT_THROW((void)quantum_fisher({diagonal({1.5, -0.5}), {slope}}), InputError);
  EXPECT_THROW((void)quantum_fisher({diagonal({0.5, 0.6}), {slope}}), InputError);
  EXPECT_THROW((void)quantum_fisher({diagonal({0.5, NAN}), {slope}}), InputError);
  EXPECT_THROW((void)quantum_fisher({diagonal({0.5, 0.5}), {diagonal({1, -1, 0})}}), InputError);
  EXPECT_THROW((void)classical_fisher(qubit(0, 0, 0, 1), {diagonal({1, 0})}), InputError);
  EXPECT_THROW((void)holevo_bound(qubit(0, 0, 0, 2), RealMatrix{{1, 2}, {2, 1}}), InputError);
  EXPECT_THROW((void)holevo_bound(qubit(0, 0, 0, 2), RealMatrix::Identity(3, 3)), InputError);
}

TEST(Generators, AreGellManns) {
  const std::vector<Matrix> generators = su_generators(3);
  ASSERT_EQ(generators.size(), 8U);
  EXPECT_EQ(generators[1](0, 1), Complex(0, -1));
  EXPECT_EQ(generators[3](0, 2), 1.0);
  EXPECT_EQ(generators[6](1, 2), Complex(0, -1));
  EXPECT_LT(distance(generators[7], diagonal({1, 1, -2}) / std::sqrt(3.0)), 1e-15);
  for (std::size_t a = 0; a < 8; ++a) {
    for (std::size_t b = 0; b < 8; ++b) {
      EXPECT_NEAR(product(generators[a], generators[b]).trace().real(), a == b ? 2 : 0, 1e-15);
    }
  }
}

TEST(Sic, EveryShippedFiducialIsEquiangular) {
  ASSERT_GE(largest_sic_dimension(), 32);
  for (Index d = 2; d <= largest_sic_dimension(); ++d) {
    const Vector ket = sic_fiducial(d);
    double worst = 0;
    for (Index p = 0; p < d * d; ++p) {
      Complex overlap = 0;
      for (Index k = 0; k < d; ++k) {
        const double angle = 2 * M_PI * static_cast<double>(p * k % d) / static_cast<double>(d);
        overlap += std::conj(ket[(k + p / d) % d]) * std::polar(1.0, angle) * ket[k];
      }
      const double expected = p == 0 ? 1 : 1 / static_cast<double>(d + 1);
      worst = std::max(worst, std::abs(std::norm(overlap) - expected));
    }
    EXPECT_LT(worst, 1e-12) << d;
  }
  EXPECT_THROW((void)sic_povm(largest_sic_dimension() + 1), InputError);
}

TEST(Sic, FollowsTheConventions) {
  const double c = 1 / std::sqrt(3.0);
  const Povm povm = sic_povm(2);
  EXPECT_LT(distance(povm[0], qubit(c, -c, c, 0).rho / 2), 1e-15);
  EXPECT_LT(distance(povm[1], qubit(-c, c, c, 0).rho / 2), 1e-15);
  EXPECT_LT(distance(povm[2], qubit(c, c, -c, 0).rho / 2), 1e-15);
  Matrix sum = Matrix::Zero(6, 6);
  for (const Matrix& element : sic_povm(Vector(3 * sic_fiducial(6)))) sum += element;
  EXPECT_LT(distance(sum, Matrix::Identity(6, 6)), 1e-14);
  EXPECT_THROW((void)sic_povm(Vector::Ones(3).eval()), InputError);
}

TEST(Sic, AboveTheTableIsAMeasurementThatKnowsItsError) {
  for (const Index d : {largest_sic_dimension() + 1, Index{401}}) {
    const auto [ket, error] = near_sic_fiducial(d);
    const detail::Detector detector = detail::sic_detector(d);
    EXPECT_TRUE(detector.weighted_sum(RealVector::Ones(d * d)).isIdentity(1e-12));
    EXPECT_NE(detector.caveat().find("no SIC"), std::string::npos);
    const detail::Displacements displacements(d);
    Vector moved(d);
    double worst = 0;
    for (Index p = 1; p < d * d; ++p) {
      displacements.apply(p / d, p % d, ket, moved);
      worst = std::max(worst, std::abs(std::norm(ket.dot(moved)) - 1 / double(d + 1)));
    }
    EXPECT_NEAR(error, worst, 1e-12);
  }
  // The overlaps of a random ket scatter by as much as their mean.
  EXPECT_LT(68 * detail::sic_error(near_sic_fiducial(67).ket).root_mean_square, 0.8);
  EXPECT_LT(distance(weyl_heisenberg_povm(2 * sic_fiducial(5))[7], sic_povm(5)[7]), 1e-15);
}

TEST(Sic, TheSearchFindsFiducials) {
  for (const Index d : {2, 3, 8, 13}) {
    detail::SicSearch search(d);
    std::optional<Vector> found;
    for (std::uint32_t trial = 0; trial < 200 && !found; ++trial) found = search.attempt(1, trial);
    ASSERT_TRUE(found.has_value()) << d;
    const Povm povm = sic_povm(found.value_or(Vector()));
    EXPECT_NEAR(product(povm[1], povm[3]).trace().real() * d * d * (d + 1), 1, 1e-12);
  }
}

}  // namespace
}  // namespace qestim::testing
