#pragma once

#include <cstdint>
#include <filesystem>
#include <nlohmann/json_fwd.hpp>

// What --resume continues from: a folder beside the results with the job, and whatever its tasks
// have saved. Unlike the results, it is written in place while the job runs.

namespace qestim::detail {

[[nodiscard]] std::filesystem::path state_of(const std::filesystem::path& folder);
[[nodiscard]] bool holds_state(const std::filesystem::path& folder);
/// Whether any task has saved anything.
[[nodiscard]] bool holds_progress(const std::filesystem::path& folder);
/// The stem of the checkpoint that has a sweep's finished points, and whether there is one.
[[nodiscard]] std::filesystem::path saved_points_of(const std::filesystem::path& folder);
[[nodiscard]] bool holds_points(const std::filesystem::path& folder);

/// What `begin_state` was given. Throws InputError.
[[nodiscard]] nlohmann::ordered_json read_saved_job(const std::filesystem::path& folder);
[[nodiscard]] std::uint32_t saved_job_checksum(const std::filesystem::path& folder);
/// Names the first difference of two jobs; empty if there is none.
[[nodiscard]] std::string difference_between(const nlohmann::ordered_json& then,
                                             const nlohmann::ordered_json& now);

/// Starts the state of a job, and sets aside any earlier one. `saved` has the key "job". Throws
/// InputError.
void begin_state(const std::filesystem::path& folder, const nlohmann::ordered_json& saved);
/// A short run need not wait for the disk, so `begin_state` leaves this to the first that does.
void flush_saved_job(const std::filesystem::path& folder);
/// Those that a killed run was writing.
void remove_partial_files(const std::filesystem::path& folder);
/// Undoes `begin_state`.
void withdraw_state(const std::filesystem::path& folder);
/// Once a run has replaced the earlier results, removes the state that they had, and its own unless
/// that is of use.
void drop_earlier_state(const std::filesystem::path& folder, bool keeps_own);

}  // namespace qestim::detail
