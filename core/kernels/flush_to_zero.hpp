#pragma once

#if defined(__SSE2__)
#include <xmmintrin.h>
#endif

namespace qestim::detail {

/// While it lives, numbers too small to be normal count as zero. On them x86 slows down as much as
/// a hundredfold.
class FlushToZero {
#if defined(__SSE2__)
 public:
  FlushToZero() { _mm_setcsr(before_ | kFlushInputsAndResults); }
  ~FlushToZero() { _mm_setcsr(before_); }
  FlushToZero(const FlushToZero&) = delete;
  FlushToZero& operator=(const FlushToZero&) = delete;

 private:
  static constexpr unsigned kFlushInputsAndResults = 0x8040;
  unsigned before_ = _mm_getcsr();
#endif
};

}  // namespace qestim::detail
