#pragma once

#include <filesystem>
#include <nlohmann/json_fwd.hpp>
#include <vector>

namespace qestim::detail {

/// Writes the report of `record` into `folder`, which has the run's files, and returns its path.
/// Every failure is a RunError, and harms no file.
std::filesystem::path write_report(const nlohmann::ordered_json& record,
                                   const std::filesystem::path& folder);

/// The same from what `folder` holds: the last snapshot of a run that has not ended, or else its
/// result.json, or else the runs in its subfolders, which it gathers. Returns the files that it has
/// written. Throws InputError if there is none of these.
std::vector<std::filesystem::path> rebuild_report(const std::filesystem::path& folder);

/// One table and one report, of runs of a job at several settings, beside the first of them.
std::vector<std::filesystem::path> gather_runs(std::vector<std::filesystem::path> folders);

}  // namespace qestim::detail
