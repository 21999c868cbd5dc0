#pragma once

#include <cstdint>
#include <string>

#include "drivers/output/console.hpp"
#include "drivers/plan/request.hpp"
#include "parallel/world.hpp"

namespace qestim::detail {

struct SicRequest {
  std::int64_t dimension = 0;
  std::int64_t seed = 1234;
  std::int64_t trials = 1'000'000;
};

struct SicOutcome {
  /// The fiducial as a text table that a job can load; empty if the search was stopped.
  std::string text;
  /// For the user, on the master: why it stopped, and how to go on.
  std::string stop;
};

/// Searches for a fiducial. It saves and stops as a `run` would, into a file of the working
/// directory from which the same search continues. Throws InputError for a request out of range,
/// and RunError if no trial succeeds. Collective.
[[nodiscard]] SicOutcome search_for_fiducial(const World& world, const SicRequest& request,
                                             const JobRequest& run, Console& console);

}  // namespace qestim::detail
