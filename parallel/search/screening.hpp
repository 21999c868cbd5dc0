#pragma once

#include "core/design/design_problem.hpp"
#include "parallel/world.hpp"

namespace qestim::detail {

/// Gives the problem at most `wanted` suggestions: theory's guess of probe and measurement, and the
/// best of each family of StartCandidates and of an AmplitudeScan in turn. Returns the evaluations
/// that this took. `on_the_way` is called between batches. Collective.
[[nodiscard]] std::int64_t suggest_starts(const World& world, DesignProblem& problem,
                                          std::uint64_t seed, int wanted,
                                          const std::function<void()>& on_the_way);

/// Processors of different kinds round differently, so whatever steers the ranks is the master's.
/// Collective.
[[nodiscard]] double masters_number(const World& world, const std::function<double()>& compute);

}  // namespace qestim::detail
