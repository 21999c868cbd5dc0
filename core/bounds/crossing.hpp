#pragma once

#include <functional>
#include <optional>

#include "core/numerics/types.hpp"

namespace qestim {

/// The first time from 0 to `duration` at which `figure` reaches `target`, from the side on which
/// it starts; nothing if it never does. The figure is sampled at the ends of `steps` equal steps;
/// a crossing, or a peak that may hide one, is then refined to ten digits. A figure may be
/// infinite, and NaN counts as not reached. Throws InputError unless the arguments are finite,
/// `duration` is not negative and `steps` is positive.
[[nodiscard]] std::optional<double> target_time(const std::function<double(double time)>& figure,
                                                double target, double duration, Index steps);

}  // namespace qestim
