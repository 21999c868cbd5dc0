#pragma once

#include "core/solvers/solver_options.hpp"
#include "core/solvers/stage.hpp"

// The stages of a model that `counts_emission`. They end in a ket of 1 + P levels that has the
// Fisher matrix of the system with its light, so every objective and report takes it as a state.

namespace qestim::detail {

class Model;

using TimedStageMaker = std::function<std::unique_ptr<TimedStage>(const Model&)>;

/// `make` gives the stage of a master equation. `model` must outlive the result. For a steady state
/// the ket has the matrix's rate of growth.
[[nodiscard]] std::vector<std::unique_ptr<Stage>> make_emission_stages(const Model& model,
                                                                       const SolverOptions& options,
                                                                       const TimedStageMaker& make);

}  // namespace qestim::detail
