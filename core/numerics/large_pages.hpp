#pragma once

#include <sys/mman.h>

#include <memory>

#include "core/numerics/types.hpp"

namespace qestim::detail {

/// Resizes a vector, and asks for large pages if it is long: small ones take longer to map, and
/// end the processor's prefetching every few rows.
inline void make_room(RealVector& vector, Index size) {
  if (vector.size() == size) return;
  vector.resize(size);
#ifdef MADV_HUGEPAGE
  constexpr std::size_t kLargePage = 1 << 21;
  void* first = vector.data();
  std::size_t bytes = sizeof(double) * std::size_t(size);
  if (bytes > 8 * kLargePage && std::align(kLargePage, kLargePage, first, bytes) != nullptr) {
    (void)madvise(first, bytes - bytes % kLargePage, MADV_HUGEPAGE);
  }
#endif
}

}  // namespace qestim::detail
