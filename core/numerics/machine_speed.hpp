#pragma once

namespace qestim::detail {

/// What an estimate for the machine of the benchmarks comes to on this one, with the time that any
/// run takes to start and to write its results. The first call times two milliseconds of work, so
/// this is only for showing: no choice that changes a result may depend on it.
[[nodiscard]] double seconds_here(double estimated_seconds);

}  // namespace qestim::detail
