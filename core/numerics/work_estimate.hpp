#pragma once

#include <string>

namespace qestim::detail {

/// What some work will take on one rank, roughly.
struct WorkEstimate {
  std::string description;
  double bytes = 0;
  double seconds = 0;
  /// Beside `bytes`: what the ranks of one task on one machine hold once between them.
  double machine_bytes = 0;
  /// The part of `seconds` that a resumed task has to spend again.
  double start_seconds = 0;
  /// The part of `bytes` that outlives the work, as its result.
  double result_bytes = 0;
};

}  // namespace qestim::detail
