#pragma once

#include <optional>

#include "core/model/model.hpp"

namespace qestim::detail {

/// What a search for a target time in equal steps has left to do.
struct LeftToSearch {
  /// Its own answer, or the duration.
  double until;
  double step;
  /// The values of the figure that may still be computed.
  double budget;
};

struct PulseCrossing {
  std::optional<double> time;
  bool is_complete = true;
};

/// As `target_time`, but only in those pulses and gaps of the model that are too short for the
/// equal steps. `peaks` has the largest size of each control.
[[nodiscard]] PulseCrossing crossing_in_pulses(const Model& model, const std::vector<double>& peaks,
                                               const std::function<double(double)>& figure,
                                               double target, LeftToSearch left);

}  // namespace qestim::detail
