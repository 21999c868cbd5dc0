#pragma once

#include <cstdint>

namespace qestim::benchmarks {

/// What the simulated master has used so far, in bytes.
struct MasterUse {
  std::int64_t heap = 0;
  std::int64_t peak_heap = 0;
  /// Handed to MPI and taken from it. What a collective passes on for other ranks is not counted.
  std::int64_t sent = 0;
  std::int64_t received = 0;
};

/// Counts the calling rank's use from now on. All simulated ranks share one process.
void meter_this_rank();

[[nodiscard]] MasterUse master_use();

}  // namespace qestim::benchmarks
