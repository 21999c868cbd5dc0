#include "core/numerics/linalg.hpp"

#include <fmt/format.h>

#include <Eigen/Eigenvalues>

#define LAPACK_COMPLEX_CPP
#define lapack_complex_float std::complex<float>
#define lapack_complex_double std::complex<double>
#include <lapacke.h>

#include "core/numerics/error.hpp"

namespace qestim::detail {
namespace {

void check_lapack(lapack_int info, const char* routine) {
  if (info != 0) throw RunError(fmt::format("LAPACK's {} failed with code {}", routine, info));
}

template <class MatrixType>
lapack_int finite_size(const MatrixType& matrix) {
  if (!matrix.allFinite()) throw RunError("a matrix to be diagonalised holds NaN or infinity");
  return static_cast<lapack_int>(matrix.rows());
}

/// Overwrites `matrix`, with the eigenvectors if they are wanted.
RealVector eigenvalues_by_lapack(Matrix& matrix, bool with_vectors) {
  const lapack_int n = finite_size(matrix);
  RealVector values(n);
  if (n > 0) {
    check_lapack(LAPACKE_zheevd(LAPACK_COL_MAJOR, with_vectors ? 'V' : 'N', 'L', n, matrix.data(),
                                n, values.data()),
                 "zheevd");
  }
  return values;
}

}  // namespace

Spectrum<Matrix> hermitian_spectrum(Matrix matrix) {
  RealVector values = eigenvalues_by_lapack(matrix, true);
  return {std::move(values), std::move(matrix)};
}

Spectrum<RealMatrix> symmetric_spectrum(RealMatrix matrix) {
  const lapack_int n = finite_size(matrix);
  RealVector values(n);
  if (n > 0) {
    check_lapack(LAPACKE_dsyevd(LAPACK_COL_MAJOR, 'V', 'L', n, matrix.data(), n, values.data()),
                 "dsyevd");
  }
  return {std::move(values), std::move(matrix)};
}

void diagonalise_quickly(const Matrix& hermitian, RealVector& values, Matrix* vectors) {
  // Up to here LAPACK's overhead outweighs its speed.
  constexpr int kSmallDimension = 12;
  if (hermitian.rows() > kSmallDimension) {
    Matrix scratch;
    Matrix& overwritten = vectors != nullptr ? *vectors : scratch;
    overwritten = hermitian;
    values = eigenvalues_by_lapack(overwritten, vectors != nullptr);
    return;
  }
  using Small = Eigen::Matrix<Complex, Eigen::Dynamic, Eigen::Dynamic, Eigen::ColMajor,
                              kSmallDimension, kSmallDimension>;
  const Eigen::SelfAdjointEigenSolver<Small> solver(
      Small(hermitian), vectors != nullptr ? Eigen::ComputeEigenvectors : Eigen::EigenvaluesOnly);
  if (solver.info() != Eigen::Success) throw RunError("a state could not be diagonalised");
  values = solver.eigenvalues();
  if (vectors != nullptr) *vectors = solver.eigenvectors();
}

RealVector solve_positive(RealMatrix a, RealVector b) {
  const auto n = static_cast<lapack_int>(a.rows());
  if (n > 0 && LAPACKE_dposv(LAPACK_COL_MAJOR, 'L', n, 1, a.data(), n, b.data(), n) != 0) {
    b.setConstant(std::numeric_limits<double>::quiet_NaN());
  }
  return b;
}

bool is_positive_definite(Matrix& hermitian) {
  // Eigen's LLT gives zgemv short temporaries, and OpenBLAS reads an entry past their end.
  const auto n = static_cast<lapack_int>(hermitian.rows());
  return n == 0 || LAPACKE_zpotrf_work(LAPACK_COL_MAJOR, 'L', n, hermitian.data(), n) == 0;
}

bool LuFactors::assign(RealMatrix matrix) {
  factors_ = std::move(matrix);
  const auto n = static_cast<lapack_int>(factors_.rows());
  pivots_.resize(n);
  return LAPACKE_dgetrf_work(LAPACK_COL_MAJOR, n, n, factors_.data(), n, pivots_.data()) == 0;
}

RealVector LuFactors::solve(RealVector b, bool is_transposed) const {
  const auto n = static_cast<lapack_int>(factors_.rows());
  check_lapack(LAPACKE_dgetrs_work(LAPACK_COL_MAJOR, is_transposed ? 'T' : 'N', n, 1,
                                   factors_.data(), n, pivots_.data(), b.data(), n),
               "dgetrs");
  return b;
}

}  // namespace qestim::detail
