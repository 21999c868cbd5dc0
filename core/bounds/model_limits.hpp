#pragma once

#include "core/bounds/limits.hpp"
#include "core/dynamics/propagator.hpp"

// The limits of a Kraus or Lindblad model with one unknown.

namespace qestim::detail {

/// The channel from time 0 to `time` under a fixed pulse; a Kraus model has no time.
[[nodiscard]] std::vector<KrausJet> channel_of(const Model& model, const SolverOptions& solver,
                                               const Pulse& pulse, double time);

/// Why the control limit does not hold for this model, in words; empty if it does.
[[nodiscard]] std::string obstacle_to_control_limit(const Model& model);

/// Whether the parts of the model that the control limit depends on contain the time.
[[nodiscard]] bool control_limit_is_timed(const Model& model);

/// Where a timed control limit cuts the duration into at least so many stretches.
[[nodiscard]] std::vector<double> control_limit_cuts(const Model& model,
                                                     const SolverOptions& solver, Index stretches);

/// With at least so many stretches. Throws RunError at a negative rate.
[[nodiscard]] ControlLimit control_limit_of(const Model& model, const SolverOptions& solver,
                                            Index stretches);

/// The limits count only what the evolution adds to the probe.
[[nodiscard]] bool holds_unknowns(const StateJet& probe);

}  // namespace qestim::detail
