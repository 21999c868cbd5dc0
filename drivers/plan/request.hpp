#pragma once

#include <filesystem>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

namespace qestim::detail {

struct JobDocument;

/// Ranks that a job is planned for, but not started on.
struct OtherCluster {
  int ranks = 1;
  std::optional<int> ranks_per_node = {};
  /// In bytes.
  std::optional<double> node_memory = {};
};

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
  /// For `check_job` alone.
  std::optional<OtherCluster> cluster = {};
};

}  // namespace qestim::detail
