#pragma once

#include "core/operators/detector.hpp"
#include "parallel/world.hpp"

namespace qestim::detail {

/// The measurement of the least Tr W I^-1 on `state`. For one unknown that is the eigenbasis of the
/// symmetric logarithmic derivative; for several, or before a readout, it is searched for.
/// Collective.
[[nodiscard]] Detector best_measurement(const World& world, const StateJet& state,
                                        const RealMatrix& weight, std::uint64_t seed,
                                        const Readout& readout = {});

}  // namespace qestim::detail
