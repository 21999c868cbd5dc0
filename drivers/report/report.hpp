#pragma once

#include <filesystem>
#include <nlohmann/json_fwd.hpp>

namespace qestim::detail {

/// Writes the report of `record` into `folder`, which has the run's files, and returns its path.
/// Every failure is a RunError, and harms no file.
std::filesystem::path write_report(const nlohmann::ordered_json& record,
                                   const std::filesystem::path& folder);

/// The same from what `folder` holds: the last snapshot of a run that has not ended, or else its
/// result.json. Throws InputError if there is neither.
std::filesystem::path rebuild_report(const std::filesystem::path& folder);

}  // namespace qestim::detail
