#pragma once

namespace qestim::detail {

/// Gives BLAS one thread, or as many as OPENBLAS_NUM_THREADS says: the ranks already fill the
/// cores, and a threaded sum depends on the number of threads.
void hold_blas_threads();

/// The same while it lives, for a host such as Python, whose NumPy may share the library.
class HeldBlasThreads {
 public:
  HeldBlasThreads();
  ~HeldBlasThreads();
  HeldBlasThreads(const HeldBlasThreads&) = delete;
  HeldBlasThreads& operator=(const HeldBlasThreads&) = delete;

 private:
  int earlier_;
};

/// How many more threads BLAS would get by that than it has.
[[nodiscard]] int blas_threads_to_start();
/// Starts them, and has BLAS map the buffer that it then keeps for each thread and for its caller.
void map_blas_buffers();

}  // namespace qestim::detail
