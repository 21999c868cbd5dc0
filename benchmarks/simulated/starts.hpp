#pragma once

namespace qestim::benchmarks {

/// Runs `auto` for the probe of so many dephasing LMG spins, and prints how busy the ranks were as
/// JSON. The starts take their real paths, but a batch of n evaluations counts as `first_seconds`
/// and n - 1 times `further_seconds`. Collective.
void simulate_starts(int starts, int spins, double first_seconds, double further_seconds);

}  // namespace qestim::benchmarks
