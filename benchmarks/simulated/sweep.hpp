#pragma once

namespace qestim::benchmarks {

/// Deals out a sweep, and prints its simulated seconds as JSON. Each line of the file has a point's
/// estimated seconds, its measured ones, and the bytes of its results. Collective.
void simulate_sweep(const char* points_file, double master_seconds_per_point);

}  // namespace qestim::benchmarks
