#pragma once

#include <filesystem>

namespace qestim::detail {

/// The tightest memory limit of this process's control groups and their ancestors, in bytes;
/// infinite if there is none. `root` stands for "/".
[[nodiscard]] double control_group_memory(const std::filesystem::path& root);

/// One rank's share of this machine's memory, or of what a container or batch system allows.
[[nodiscard]] double memory_per_rank(int ranks_on_machine);

}  // namespace qestim::detail
