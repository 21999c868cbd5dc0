#include "core/bounds/sdp.hpp"

#include <gtest/gtest.h>

#include "core/numerics/linalg.hpp"
#include "tests/bounds/random_states.hpp"

namespace qestim::testing {
namespace {

using detail::Sdp;
using detail::SdpSolution;

/// Adds a block t - H, whose least t is the largest eigenvalue of H.
void add_roof(Sdp& sdp, Index roof, const Matrix& hermitian) {
  const Index block = sdp.add_block(hermitian.rows());
  sdp.add_identity(roof, block, 0, hermitian.rows());
  for (Index j = 0; j < hermitian.cols(); ++j) {
    for (Index i = 0; i <= j; ++i) sdp.add(Sdp::kConstant, block, i, j, -hermitian(i, j));
  }
}

Matrix random_hermitian(RandomStates& random, Index size) {
  const Matrix half = random.matrix(size, size);
  return (half + half.adjoint()) / half.norm();
}

TEST(Sdp, FindsTheLargestEigenvalueAndItsProjector) {
  RandomStates random(21);
  for (const Index size : {1, 4, 30}) {
    const Matrix hermitian = random_hermitian(random, size);
    const auto [values, vectors] = detail::hermitian_spectrum(hermitian);
    Sdp sdp;
    const Index roof = sdp.add_variable(1, 3);
    add_roof(sdp, roof, hermitian - Matrix::Identity(size, size));
    add_roof(sdp, roof, hermitian);
    const SdpSolution solution = sdp.solve();
    EXPECT_LE(solution.lower, values[size - 1] + 1e-14);
    EXPECT_GE(solution.upper, values[size - 1] - 1e-14);
    EXPECT_LT(solution.upper - solution.lower, 1e-9);
    const Matrix top = vectors.rightCols(1);
    EXPECT_LT(solution.multipliers[0].norm(), 1e-8);
    EXPECT_LT(distance(solution.multipliers[1], product(top, top.adjoint())), 1e-6);
  }
}

TEST(Sdp, BearsVariablesThatAreUnusedOrTheSame) {
  // The least norm of [[x, 1], [1, -x]] is 1, and x is the sum of two variables.
  Sdp sdp;
  const Index roof = sdp.add_variable(1, 5);
  add_roof(sdp, roof, Matrix{{0, 1}, {1, 0}});
  for (const double start : {1.0, 2.0}) {
    const Index part = sdp.add_variable(0, start);
    sdp.add(part, 0, 0, 0, -1);
    sdp.add(part, 0, 1, 1, 1);
  }
  sdp.add_variable(0, 0);
  const SdpSolution solution = sdp.solve();
  EXPECT_NEAR(solution.lower, 1, 1e-9);
  EXPECT_NEAR(solution.upper, 1, 1e-9);
}

TEST(Sdp, ClaimsNothingFromAStartThatIsNotFeasible) {
  Sdp sdp;
  add_roof(sdp, sdp.add_variable(1, 0.5), Matrix{{0, 1}, {1, 0}});
  const SdpSolution solution = sdp.solve();
  EXPECT_EQ(solution.lower, -HUGE_VAL);
  EXPECT_EQ(solution.upper, HUGE_VAL);
}

}  // namespace
}  // namespace qestim::testing
