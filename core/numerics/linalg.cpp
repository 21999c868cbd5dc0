#include "core/numerics/linalg.hpp"

#include <fmt/core.h>

#define LAPACK_COMPLEX_CPP
#define lapack_complex_float std::complex<float>
#define lapack_complex_double std::complex<double>
#include <lapacke.h>

#include "core/numerics/error.hpp"

extern "C" void openblas_set_num_threads(int threads);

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

}  // namespace

Spectrum<Matrix> hermitian_spectrum(Matrix matrix) {
  const lapack_int n = finite_size(matrix);
  RealVector values(n);
  if (n > 0) {
    check_lapack(LAPACKE_zheevd(LAPACK_COL_MAJOR, 'V', 'L', n, matrix.data(), n, values.data()),
                 "zheevd");
  }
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

void hold_blas_to_one_thread() { openblas_set_num_threads(1); }

}  // namespace qestim::detail
