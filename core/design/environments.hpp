#pragma once

#include "core/design/design_space.hpp"
#include "core/dynamics/propagator.hpp"
#include "core/objectives/objective.hpp"

// In both games the reward is the logarithm of a figure of merit over a reference, an information
// counting as itself and a bound as its inverse. The arguments must outlive the result.

namespace qestim::detail {

/// The actions in an episode that moves the whole design.
inline constexpr int kDesignMoves = 4;

/// An action sets the amplitudes of the next segment, after a look at the state. The reference is
/// the figure without control at the same time. Only the pulse of `designs` may vary.
[[nodiscard]] std::unique_ptr<Environment> make_pulse_environment(const Model& model,
                                                                  Propagator& propagator,
                                                                  const Objective& objective,
                                                                  const DesignSpace& designs);

/// Each of a few actions moves the whole point, starting from the first guess, whose figure is the
/// reference. For probes, measurements and combinations, which have no order in time.
[[nodiscard]] std::unique_ptr<Environment> make_move_environment(Problem& problem);

}  // namespace qestim::detail
