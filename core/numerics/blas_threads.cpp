#include "core/numerics/blas_threads.hpp"

#include <algorithm>
#include <cstdlib>
#include <vector>

#include "core/numerics/linalg.hpp"

extern "C" int openblas_get_num_threads();
extern "C" void openblas_set_num_threads(int count);
// Null unless OpenBLAS was built with OpenMP.
extern "C" [[gnu::weak]] int omp_get_max_threads();
extern "C" [[gnu::weak]] void omp_set_num_threads(int count);
extern "C" void cblas_daxpy(int n, double a, const double* x, int x_step, double* y, int y_step);

namespace qestim::detail {
namespace {

int blas_threads_asked_for() {
  constexpr long kMostThreads = 1024;
  const char* asked = std::getenv("OPENBLAS_NUM_THREADS");
  const long count = asked != nullptr ? std::strtol(asked, nullptr, 10) : 1;
  return static_cast<int>(std::clamp(count, 1L, kMostThreads));
}

}  // namespace

// An OpenBLAS built with OpenMP never reads the variable, so the call is needed even if it is set.
void hold_blas_threads() {
  const int count = blas_threads_asked_for();
  // It would also wait for ever for threads that OpenMP does not give it.
  if (omp_get_max_threads != nullptr && omp_get_max_threads() < count) omp_set_num_threads(count);
  openblas_set_num_threads(count);
}

HeldBlasThreads::HeldBlasThreads() : earlier_(openblas_get_num_threads()) { hold_blas_threads(); }

HeldBlasThreads::~HeldBlasThreads() { openblas_set_num_threads(earlier_); }

int blas_threads_to_start() {
  return std::max(0, blas_threads_asked_for() - openblas_get_num_threads());
}

void map_blas_buffers() {
  const HeldBlasThreads held;
  if (blas_threads_asked_for() > 1) {
    // A sum this long is shared by all threads, so each has its buffer by the end.
    constexpr int kLength = 1 << 14;
    const std::vector<double> x(kLength);
    std::vector<double> y(kLength);
    cblas_daxpy(kLength, 1, x.data(), 1, y.data(), 1);
  }
  (void)solve_positive(RealMatrix::Ones(1, 1), RealVector::Ones(1));
}

}  // namespace qestim::detail
