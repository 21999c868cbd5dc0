#include "core/numerics/cholesky.hpp"

#define LAPACK_COMPLEX_CPP
#define lapack_complex_float std::complex<float>
#define lapack_complex_double std::complex<double>
#include <lapacke.h>

namespace qestim::detail {

std::optional<Matrix> inverse_cholesky_factor(Matrix hermitian) {
  const auto n = static_cast<lapack_int>(hermitian.rows());
  if (LAPACKE_zpotrf_work(LAPACK_COL_MAJOR, 'L', n, hermitian.data(), n) != 0 ||
      LAPACKE_ztrtri_work(LAPACK_COL_MAJOR, 'L', 'N', n, hermitian.data(), n) != 0) {
    return std::nullopt;
  }
  for (Index j = 1; j < n; ++j) hermitian.col(j).head(j).setZero();
  if (!hermitian.allFinite()) return std::nullopt;
  return hermitian;
}

bool factor_in_place(RealMatrix& symmetric) {
  const auto n = static_cast<lapack_int>(symmetric.rows());
  return LAPACKE_dpotrf_work(LAPACK_COL_MAJOR, 'L', n, symmetric.data(), n) == 0 &&
         symmetric.diagonal().allFinite();
}

RealVector solve_factored(const RealMatrix& factor, RealVector b) {
  const auto n = static_cast<lapack_int>(factor.rows());
  LAPACKE_dpotrs_work(LAPACK_COL_MAJOR, 'L', n, 1, factor.data(), n, b.data(), n);
  return b;
}

}  // namespace qestim::detail
