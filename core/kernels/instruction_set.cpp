#include "core/kernels/instruction_set.hpp"

#include "core/kernels/targets.hpp"

namespace qestim::detail {

std::string instruction_set() {
  // Highway numbers its targets from the best up, and calls AVX-512 by another name.
  const std::int64_t usable = HWY_SUPPORTED_TARGETS & HWY_TARGETS;
  const std::string name = hwy::TargetName(usable & -usable);
  return name.starts_with("AVX3") ? "AVX-512" : name;
}

}  // namespace qestim::detail
