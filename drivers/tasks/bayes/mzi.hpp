#pragma once

#include "core/adaptive/mzi.hpp"
#include "drivers/tasks/task.hpp"

namespace qestim::detail {

/// What the two modes of the task `mzi` share.
struct MziRequest {
  MziProbe probe;
  PhaseRule prior;
  /// The weights that turn a density on the prior's points into masses.
  RealVector quadrature;
  MziTarget target = MziTarget::kSharpness;
  /// The name of the phase.
  std::string unknown;
  std::vector<std::string> warnings;
};

[[nodiscard]] std::unique_ptr<Task> read_online_mzi(Table& table, MziRequest request);
[[nodiscard]] std::unique_ptr<Task> read_offline_mzi(Table& table, MziRequest request);

/// `objective`, `sharpness`, `variance` and `information`, with a line of the summary.
[[nodiscard]] Json report_mzi(const MziRequest& request, double sharpness, double information,
                              TaskOutput& output);

}  // namespace qestim::detail
