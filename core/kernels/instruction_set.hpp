#pragma once

#include <string>

namespace qestim::detail {

/// The vector instruction set that the kernels use on this processor, such as "AVX2".
[[nodiscard]] std::string instruction_set();

}  // namespace qestim::detail
