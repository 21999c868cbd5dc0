#pragma once

#include "core/operators/detector.hpp"

namespace qestim::detail {

/// The default measurement, from `near_sic_fiducial`. Its caveat says so if it is no SIC-POVM.
[[nodiscard]] Detector sic_detector(Index dimension);

/// From any fiducial, which is normalised first. Throws InputError if it is not one.
[[nodiscard]] Detector sic_detector(const Vector& fiducial);

}  // namespace qestim::detail
