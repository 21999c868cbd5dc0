#pragma once

#include "core/design/design_space.hpp"
#include "core/dynamics/propagator.hpp"
#include "core/objectives/objective.hpp"

// In both games the rewards add up to the logarithm of the final figure of merit over a reference,
// an information counting as itself and a bound as its inverse. The arguments must outlive the
// result.

namespace qestim::detail {

/// Whether a pulse alone varies, and no later choice can change its earlier segments.
[[nodiscard]] bool is_built_in_steps(const VariedParts& varied);

/// The actions that build a pulse.
[[nodiscard]] int pulse_actions(const Model& model);

/// An action sets the amplitudes of the next stretch of segments, after a look at the state. Its
/// reward is the change in that logarithm, with the figure without control at the same time as the
/// reference. Only the pulse of `designs` may vary.
[[nodiscard]] std::unique_ptr<Environment> make_pulse_environment(const Model& model,
                                                                  Propagator& propagator,
                                                                  const Objective& objective,
                                                                  const DesignSpace& designs);

/// A single action moves the whole point away from the first guess, whose figure is the
/// reference. For probes, measurements and combinations, which have no order in time.
[[nodiscard]] std::unique_ptr<Environment> make_move_environment(Problem& problem);

}  // namespace qestim::detail
