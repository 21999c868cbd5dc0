#pragma once

#include <limits>

namespace qestim::detail {

/// The relative error of a number that has been through a few operations.
inline constexpr double kRounding = 8 * std::numeric_limits<double>::epsilon();

}  // namespace qestim::detail
