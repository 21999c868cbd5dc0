#pragma once

#include "core/design/design_problem.hpp"

// A pulse of thousands of segments is mostly detail that the system is too slow to follow. The
// search for its broad shape, which needs many starts, can run on far fewer.

namespace qestim::detail {

/// The number of segments that resolves the motion of `design` and the terms in t: if possible a
/// divisor of the model's own, so that a coarse pulse is a fine one exactly. The model's own where
/// that is not at least twice as many.
[[nodiscard]] Index coarse_segments(const Model& model, const SolverOptions& solver,
                                    const Design& design);

/// The fewest time steps, a multiple of `segments`, that follow the model's terms in t closely.
[[nodiscard]] Index coarse_steps(const Model& model, const SolverOptions& solver,
                                 const Design& design, Index segments);

}  // namespace qestim::detail
