#pragma once

#include "core/design/design_space.hpp"
#include "drivers/job/setup.hpp"

// The keys of a task that varies the measurement.

namespace qestim::detail {

/// The items of a task's `vary`.
[[nodiscard]] std::vector<Entry> varied_names(const Entry& vary);

/// Whether this task is sure to meet the job's own measurement, as no other one varies it.
[[nodiscard]] bool meets_own_measurement(const Setup& setup, const VariedParts& varied);
/// Throws InputError where the job has none.
Detector job_measurement(const Setup& setup);

/// Reads `measurement_type` and `outcomes`.
void read_measurement_type(Table& table, const Setup& setup, VariedParts& varied);
/// Refuses a readout that does not fit the outcomes.
void add_varied_readout(const Setup& setup, VariedParts& varied);
[[nodiscard]] Detector read_guessed_povm(const Entry& entry, const Setup& setup,
                                         const VariedParts& varied);

[[nodiscard]] bool builds_on_given_povm(const VariedParts& varied);
[[nodiscard]] std::string_view measurement_type_name(MeasurementType type);
/// Such as "a projective measurement".
[[nodiscard]] std::string family_in_words(const VariedParts& varied);

}  // namespace qestim::detail
