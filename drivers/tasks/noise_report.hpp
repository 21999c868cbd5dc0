#pragma once

#include "core/dynamics/noise_error.hpp"
#include "drivers/formats/json.hpp"
#include "drivers/output/task_output.hpp"

namespace qestim::detail {

/// Adds `noise` to the entry and a line to the summary, and warns of an error that matters.
void report_noise(const NoiseErrors& errors, Json& entry, TaskOutput& output);

/// For one design: that, if the model has noise with a memory; sequence.csv, if it has a sequence;
/// and filter.csv. `solved` is as for `noise_errors`.
void report_sequence_and_noise(const Model& model, const SolverOptions& solver,
                               const Design& design, Json& entry, TaskOutput& output,
                               const Stage* solved = nullptr);

}  // namespace qestim::detail
