#pragma once

#include <nanobind/nanobind.h>

namespace qestim::detail {

namespace nb = nanobind;

// Each adds its part to the module qestim._core.
void bind_world(nb::module_& module);
void bind_run(nb::module_& module);
void bind_compat(nb::module_& module);

/// Holds BLAS to one thread while it lives, as the command line does, unless OPENBLAS_NUM_THREADS
/// is set. NumPy may use the same library, so the earlier number is put back.
class OneBlasThread {
 public:
  OneBlasThread();
  ~OneBlasThread();
  OneBlasThread(const OneBlasThread&) = delete;
  OneBlasThread& operator=(const OneBlasThread&) = delete;

 private:
  int earlier_;
};

}  // namespace qestim::detail
