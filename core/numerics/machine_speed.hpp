#pragma once

namespace qestim::detail {

/// The real seconds that an estimated one takes on the machine by which the estimates were set.
inline constexpr double kUsualSlowness = 1.5;

/// The same for this machine. It reads a clock, so it is for the user alone: no choice may rest on
/// it.
[[nodiscard]] double slowness_here();

}  // namespace qestim::detail
