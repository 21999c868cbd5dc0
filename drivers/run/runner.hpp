#pragma once

#include <filesystem>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "drivers/output/console.hpp"
#include "drivers/output/dialogue.hpp"
#include "parallel/world.hpp"

namespace qestim::detail {

struct JobDocument;

struct JobRequest {
  std::filesystem::path file;
  /// The KEY=VALUE arguments of --set.
  std::vector<std::string> changes;
  /// "<job name>.out" in the working directory, unless given.
  std::optional<std::filesystem::path> folder;
  bool force = false;
  bool resume = false;
  /// Passed on to PETSc.
  std::vector<std::string> petsc_options;
  /// Seconds within which the run ends, with a checkpoint if it has not finished.
  std::optional<double> time_limit = {};
  /// Seconds between checkpoints, in place of the default.
  std::optional<double> checkpoint_every = {};
  /// Whether INT, TERM, USR1 and HUP ask the run to stop. Off, no handler is touched.
  bool catch_signals = true;
  /// Asked now and then, on the calling thread. True on any rank stops the run as a signal does.
  std::function<bool()> should_stop = {};
  /// The job itself, if it is in no file. `file` then only names it.
  std::shared_ptr<const JobDocument> document = {};
};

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
