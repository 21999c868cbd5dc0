#include "core/numerics/blas_threads.hpp"

#include <gtest/gtest.h>

#include <cstdlib>

extern "C" int openblas_get_num_threads();
extern "C" void openblas_set_num_threads(int count);

namespace qestim::detail {
namespace {

// Set after OpenBLAS has started, the variable goes unread, as it always does in an OpenMP build.
TEST(BlasThreads, FollowTheVariableThoughOpenBlasHasNotReadIt) {
  openblas_set_num_threads(3);
  const int hosts = openblas_get_num_threads();
  if (hosts == 1) GTEST_SKIP() << "this OpenBLAS has no threads";
  for (const auto& [asked, held] : {std::pair{"1", 1}, {"2", 2}, {"", 1}, {"-4", 1}}) {
    ::setenv("OPENBLAS_NUM_THREADS", asked, 1);
    const HeldBlasThreads threads;
    EXPECT_EQ(openblas_get_num_threads(), held) << asked;
  }
  EXPECT_EQ(openblas_get_num_threads(), hosts);
  ::unsetenv("OPENBLAS_NUM_THREADS");
  hold_blas_threads();
  EXPECT_EQ(openblas_get_num_threads(), 1);
}

}  // namespace
}  // namespace qestim::detail
