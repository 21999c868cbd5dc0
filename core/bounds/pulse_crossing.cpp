#include "core/bounds/pulse_crossing.hpp"

#include <algorithm>
#include <cmath>

#include "core/bounds/crossing.hpp"
#include "core/model/inspection.hpp"

namespace qestim::detail {

PulseCrossing crossing_in_pulses(const Model& model, const std::vector<double>& peaks,
                                 const std::function<double(double)>& figure, double target,
                                 LeftToSearch left) {
  constexpr double kRadiansPerStep = 0.25;
  constexpr double kLeastSteps = 4;
  constexpr int kPaceSamples = 3;
  const std::vector<double> cuts = feature_cuts(model.time_functions(), model.duration);
  for (std::size_t k = 1; k < cuts.size() && cuts[k - 1] < left.until; ++k) {
    const double from = cuts[k - 1];
    const double length = cuts[k] - from;
    // The slivers around a singular point hold no crossing of their own.
    if (length <= 1e-13 * model.duration) continue;
    const double turn = length * pace_between(model, peaks, from, cuts[k], kPaceSamples).motion;
    const double steps = std::max(kLeastSteps, std::ceil(turn / kRadiansPerStep));
    // Equal steps that are too long for a long stretch as well have their own warning.
    if (length > left.step * std::min(steps, 64.0)) continue;
    left.budget -= steps;
    if (left.budget < 0) return {std::nullopt, false};
    const auto from_here = [&](double time) { return figure(from + time); };
    const std::optional<double> time = target_time(from_here, target, length, Index(steps));
    if (time && from + *time < left.until * (1 - 1e-9)) return {from + *time};
  }
  return {};
}

}  // namespace qestim::detail
