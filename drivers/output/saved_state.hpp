#pragma once

#include <filesystem>
#include <nlohmann/json_fwd.hpp>

// What --resume continues from: a folder beside the results with the job, and whatever its tasks
// have saved. Unlike the results, it is written in place while the job runs.

namespace qestim::detail {

[[nodiscard]] std::filesystem::path state_of(const std::filesystem::path& folder);
[[nodiscard]] bool holds_state(const std::filesystem::path& folder);

/// Throws InputError, naming the first difference, unless the folder holds the state of this job.
void require_state_of(const std::filesystem::path& folder, const nlohmann::ordered_json& job);

/// Starts the state of `job`, and sets aside any earlier one. Throws InputError.
void begin_state(const std::filesystem::path& folder, const nlohmann::ordered_json& job);
/// Undoes `begin_state`.
void withdraw_state(const std::filesystem::path& folder);
/// Once a run has replaced the earlier results, removes the state that they had.
void drop_earlier_state(const std::filesystem::path& folder, bool run_has_state);

}  // namespace qestim::detail
