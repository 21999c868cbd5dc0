#pragma once

#include <string>
#include <vector>

#include "drivers/output/console.hpp"
#include "drivers/output/dialogue.hpp"
#include "drivers/plan/request.hpp"
#include "parallel/world.hpp"

namespace qestim::detail {

/// How a run ended. All but `failed` and `stopped` is known to the master alone.
struct RunOutcome {
  bool failed = false;
  /// A task ended early, and --resume can continue it. Only a fault makes that a failure as well.
  bool stopped = false;
  /// The cause of either.
  std::string error;
  /// The text of result.json.
  std::string record;
  std::vector<std::string> summary;
};

// Both functions are collective. They throw InputError on every rank, with the disk unchanged, for
// bad input. An exception other than InputError or RunError may have struck one rank alone.

/// Validates the whole job and describes it, in lines for the user.
[[nodiscard]] std::vector<std::string> check_job(const World& world, const JobRequest& request);

/// Validates the whole job, then runs it and stores the results.
[[nodiscard]] RunOutcome run_job(const World& world, const JobRequest& request, Console& console,
                                 Dialogue& dialogue);

}  // namespace qestim::detail
