#pragma once

#include <cstdint>
#include <filesystem>
#include <set>
#include <string>

// A checkpoint does not copy the files of finished work. It notes them, and a resumed run looks for
// them where the run before has left them.

namespace qestim::detail {

struct FileMark {
  /// Relative to the result folder.
  std::string name;
  std::int64_t size = 0;
  std::uint32_t checksum = 0;

  bool operator==(const FileMark&) const = default;
};

/// Of a missing file, one that no file has.
[[nodiscard]] FileMark mark_of(const std::filesystem::path& root, const std::string& name);

/// Puts the file `source` of `root` into the staging folder of `folder`, as `name`. False if it
/// cannot.
[[nodiscard]] bool stage_file(const std::filesystem::path& folder,
                              const std::filesystem::path& root, const std::string& source,
                              const std::string& name);

/// Sees that the file is in the staging folder of `folder`. False if it is gone or has changed.
[[nodiscard]] bool stage_again(const std::filesystem::path& folder, const FileMark& mark);

/// Removes every file in the staging folder of `folder` but these.
void unstage_all_but(const std::filesystem::path& folder, const std::set<std::string>& names);

}  // namespace qestim::detail
