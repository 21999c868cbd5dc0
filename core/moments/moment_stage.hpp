#pragma once

#include "core/moments/prior_model.hpp"

namespace qestim::detail {

/// From a probe to the moments of `prior.member`. The ranks that it is given share the grid.
/// `prior` must outlive the result.
[[nodiscard]] std::unique_ptr<Stage> make_moment_stage(const PriorModel& prior, const Model& model,
                                                       const SolverOptions& solver);

[[nodiscard]] inline StateJet without_derivatives(const StateJet& state) {
  return {state.rho, {}, state.noise, nullptr, state.blocks};
}

}  // namespace qestim::detail
