// libFuzzer's way in. scripts/fuzz includes it after the sources of a target.

#include <cstdint>

#include "tests/fuzz/targets.hpp"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  qestim::detail::QESTIM_FUZZ_TARGET({reinterpret_cast<const char*>(data), size});
  return 0;
}
