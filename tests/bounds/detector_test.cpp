#include "core/operators/detector.hpp"

#include <gtest/gtest.h>

#include <numbers>

#include "core/information/information.hpp"
#include "tests/bounds/random_states.hpp"

namespace qestim::testing {
namespace {

using detail::Detector;
using detail::Readings;

/// A detector, and its elements as the definition of its form gives them.
struct Form {
  Detector detector;
  Povm elements;
};

Povm squares_of(const Matrix& vectors) {
  Povm squares;
  for (const auto& vector : vectors.colwise()) squares.push_back(product(vector, vector.adjoint()));
  return squares;
}

std::vector<Form> forms_of(Index d, RandomStates& random) {
  const Matrix vectors = random.unitary(d + 3).topRows(d);
  const Vector ket = random.matrix(d, 1).normalized();
  Matrix orbit(d, d * d);
  for (Index y = 0; y < d * d; ++y) {
    for (Index k = 0; k < d; ++k) {
      const double angle = 2 * std::numbers::pi * double(k * y % d) / double(d);
      orbit((k + y / d) % d, y) = std::polar(1 / std::sqrt(double(d)), angle) * ket[k];
    }
  }
  const Povm general = random.povm(d, d + 2);
  return {{Detector::of_levels(d), squares_of(Matrix::Identity(d, d))},
          {Detector::of_vectors(vectors), squares_of(vectors)},
          {Detector::of_orbit(ket), squares_of(orbit)},
          {general, general}};
}

RealMatrix readings_by_traces(const Povm& elements, const StateJet& state) {
  RealMatrix values(elements.size(), 1 + state.drho.size());
  for (Index y = 0; y < values.rows(); ++y) {
    for (Index part = 0; part < values.cols(); ++part) {
      values(y, part) =
          product(elements[y], part == 0 ? state.rho : state.drho[part - 1]).trace().real();
    }
  }
  return values;
}

TEST(Detector, EveryFormReadsKetsAndDensityMatrices) {
  RandomStates random(40);
  for (const Index d : {2, 5, 8}) {
    for (const auto& [detector, elements] : forms_of(d, random)) {
      const std::vector<Index> some{1, 0};
      const std::vector<Matrix> pure = random.factors(d, 1, 2);
      const StateJet mixed = random.state(d, d, 2);
      for (const auto& [state, dense] :
           {std::pair(state_of(pure, true), state_of(pure)), std::pair(mixed, mixed)}) {
        const RealMatrix expected = readings_by_traces(elements, dense);
        Readings readings;
        detector.read(state, readings);
        EXPECT_LT(distance(readings.values, expected), 1e-13) << d << " " << detector.size();
        EXPECT_GT(readings.errors.minCoeff(), 0);
        EXPECT_LT(readings.errors.maxCoeff(), 1e-12);
        detector.only(some).read(state, readings);
        EXPECT_LT(distance(readings.values, RealMatrix(expected(some, Eigen::indexing::all))),
                  1e-13);
      }
    }
  }
}

TEST(Detector, EveryFormSumsAndRotatesItsElements) {
  RandomStates random(41);
  for (const auto& [detector, elements] : forms_of(6, random)) {
    const RealVector weights = random.matrix(std::ssize(elements), 1).real();
    const Matrix unitary = random.unitary(6);
    const Detector turned = detector.rotated(unitary);
    Matrix sum = Matrix::Zero(6, 6);
    for (Index y = 0; y < weights.size(); ++y) {
      sum += weights[y] * elements[y];
      EXPECT_LT(distance(detector.element(y), elements[y]), 1e-14);
      EXPECT_LT(distance(product(unitary, turned.element(y)), product(elements[y], unitary)),
                1e-13);
    }
    EXPECT_LT(distance(detector.weighted_sum(weights), sum), 1e-13);
  }
}

TEST(Detector, AVanishingOutcomeIsInDoubtInEveryForm) {
  // The ket cos(x) |0> + sin(x) |1> at x = 0, whose information 4 all lies in outcome 1.
  RandomStates random(42);
  const Matrix basis = random.unitary(6);
  const Matrix same = Matrix::Identity(6, 6);
  for (const auto& [detector, axes] :
       {std::pair(Detector::of_levels(6), same), std::pair(Detector::of_vectors(basis), basis)}) {
    const std::vector<Matrix> factors{axes.col(0), axes.col(1)};
    for (const bool as_ket : {true, false}) {
      const StateJet state = state_of(factors, as_ket);
      detail::ClassicalInformation information(detail::Division::kPlain);
      EXPECT_NEAR(information.compute(state, detector)(0, 0), 0, 1e-12);
      EXPECT_NEAR(information.doubt(state, detector)(1, 0), 4, 1e-12);
    }
  }
}

TEST(Detector, CountsAMillionLevels) {
  // A Gaussian of width s that moves has the information 1 / s^2.
  constexpr Index kLevels = 1'000'000;
  constexpr double kWidth = 5e4;
  const Eigen::ArrayXd x = Eigen::ArrayXd::LinSpaced(kLevels, 0, kLevels - 1) - kLevels / 2.0;
  const RealVector ket = RealVector((-x.square() / (4 * kWidth * kWidth)).exp()).normalized();
  const RealVector slope = ket.array() * x / (2 * kWidth * kWidth);
  const StateJet state{ket.cast<Complex>(), {slope.cast<Complex>()}};
  detail::ClassicalInformation information(detail::Division::kPlain);
  EXPECT_NEAR(information.compute(state, Detector::of_levels(kLevels))(0, 0) * kWidth * kWidth, 1,
              1e-10);
}

}  // namespace
}  // namespace qestim::testing
