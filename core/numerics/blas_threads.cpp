#include "core/numerics/blas_threads.hpp"

#include <algorithm>
#include <cstdlib>

extern "C" int openblas_get_num_threads();
extern "C" void openblas_set_num_threads(int count);

namespace qestim::detail {

// An OpenBLAS built with OpenMP never reads the variable, so the call is needed even if it is set.
void hold_blas_threads() {
  constexpr long kMostThreads = 1024;
  const char* asked = std::getenv("OPENBLAS_NUM_THREADS");
  const long count = asked != nullptr ? std::strtol(asked, nullptr, 10) : 1;
  openblas_set_num_threads(static_cast<int>(std::clamp(count, 1L, kMostThreads)));
}

HeldBlasThreads::HeldBlasThreads() : earlier_(openblas_get_num_threads()) { hold_blas_threads(); }

HeldBlasThreads::~HeldBlasThreads() { openblas_set_num_threads(earlier_); }

}  // namespace qestim::detail
