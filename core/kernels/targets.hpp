#pragma once

// Include before any header of Highway. The kernels hold vectors in arrays, which needs a size
// known to the compiler. The older x86 sets would only lengthen the build; such processors run the
// portable code.
#define HWY_DISABLED_TARGETS \
  (HWY_SSSE3 | HWY_SSE4 | HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV)

// Every 64-bit ARM has NEON, so there is nothing to choose at run time. If Highway could choose, it
// would give its vectors a target of their own, which GCC withholds from the implicit constructors
// of the classes that hold them.
#if defined(__aarch64__)
#define HWY_COMPILE_ONLY_STATIC
#define TOOLCHAIN_MISS_SYS_AUXV_H
#endif

// A test sets this to run the kernels at a width that the processor lacks, on several vectors.
#ifndef QESTIM_LEAST_VECTOR_BYTES
#define QESTIM_LEAST_VECTOR_BYTES 0
#endif

#include <hwy/targets.h>
