#pragma once

#include "core/adaptive/mzi.hpp"
#include "core/bayes/prior.hpp"
#include "drivers/tasks/task.hpp"

namespace qestim::detail {

/// What the two modes of the task `mzi` share.
struct MziRequest {
  MziProbe probe;
  PhaseRule prior;
  /// The job's, from which that comes; null if it is flat on the circle.
  const Prior* grid_prior = nullptr;
  /// The weights that turn a density on the prior's points into masses.
  RealVector quadrature;
  MziTarget target = MziTarget::kSharpness;
  /// The name of the phase.
  std::string unknown;
  std::vector<std::string> warnings;
};

[[nodiscard]] std::unique_ptr<Task> read_online_mzi(Table& table, MziRequest request);
[[nodiscard]] std::unique_ptr<Task> read_offline_mzi(Table& table, MziRequest request);

struct MziFigures {
  double sharpness;
  double information;
  /// Online: the circular mean.
  std::optional<double> estimate = {};
};

/// `objective`, `sharpness`, `variance` and `information`, with a line of the summary. On the grid
/// of a job also its errors, from the same figures under other rules for the prior.
[[nodiscard]] Json report_mzi(const MziRequest& request, const MziFigures& figures,
                              const std::function<MziFigures(const PhaseRule&)>& figures_under,
                              TaskOutput& output);

}  // namespace qestim::detail
