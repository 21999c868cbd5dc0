#pragma once

#include "drivers/formats/json.hpp"
#include "drivers/job/setup.hpp"
#include "drivers/output/task_output.hpp"

namespace qestim::detail {

/// Adds `ground` to the entry, with the figures of each ground state that the job has read.
void report_ground_states(const Setup& setup, Json& entry);

/// Adds `steady`, if the model settles, and warns of an error that matters. `solved` may have found
/// the design's state last; if it is null, that is found again.
void report_steady_state(const Model& model, const SolverOptions& solver, const Design& design,
                         Json& entry, TaskOutput& output, const Stage* solved = nullptr);

/// Adds `skipping` with the error of a final state, if entries may have been left out on its way.
void report_skipping(const Model& model, const SolverOptions& solver, const Design& design,
                     const std::function<double()>& error_of_state, Json& entry,
                     TaskOutput& output);
/// The same for a design that a search has found, whose state is found again.
void report_skipping(const Model& model, const SolverOptions& solver, const Design& design,
                     Json& entry, TaskOutput& output);

/// For the final state of a model that `counts_emission`.
void warn_of_emission_rounding(const StateJet& state, TaskOutput& output);

}  // namespace qestim::detail
