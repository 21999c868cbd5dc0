#include "drivers/output/staged_files.hpp"

#include <algorithm>
#include <array>
#include <fstream>
#include <vector>

#include "drivers/output/result_folder.hpp"
#include "parallel/checkpoint_file.hpp"

namespace qestim::detail {
namespace {

bool leaves_folder(const std::filesystem::path& name) {
  return name.is_absolute() || std::count(name.begin(), name.end(), "..") > 0;
}

}  // namespace

FileMark mark_of(const std::filesystem::path& root, const std::string& name) {
  std::error_code ignored;
  if (!std::filesystem::is_regular_file(root / name, ignored)) return {name, 0, 1};
  FileMark mark{name};
  std::ifstream file(root / name, std::ios::binary);
  std::array<char, 16384> piece{};
  while (file.read(piece.data(), piece.size()).gcount() > 0) {
    mark.size += file.gcount();
    mark.checksum = checksum({piece.data(), std::size_t(file.gcount())}, mark.checksum);
  }
  return mark;
}

bool stage_file(const std::filesystem::path& folder, const std::filesystem::path& root,
                const std::string& source, const std::string& name) {
  if (leaves_folder(source) || leaves_folder(name)) return false;
  const std::filesystem::path staged = staging_of(folder) / name;
  std::error_code error;
  if (!std::filesystem::is_regular_file(root / source, error)) return false;
  std::filesystem::create_directories(staged.parent_path(), error);
  std::filesystem::remove(staged, error);
  std::filesystem::create_hard_link(root / source, staged, error);
  if (error) std::filesystem::copy_file(root / source, staged, error);
  return !error;
}

bool stage_again(const std::filesystem::path& folder, const FileMark& mark) {
  if (leaves_folder(mark.name) || (mark.size == 0 && mark.checksum != 0)) return false;
  if (mark_of(staging_of(folder), mark.name) == mark) return true;
  for (const std::filesystem::path& root : {folder, failed_run_of(folder)}) {
    if (mark_of(root, mark.name) == mark) return stage_file(folder, root, mark.name, mark.name);
  }
  return false;
}

void unstage_all_but(const std::filesystem::path& folder, const std::set<std::string>& names) {
  const std::filesystem::path staging = staging_of(folder);
  std::error_code ignored;
  std::vector<std::filesystem::path> stale;
  for (const auto& entry : std::filesystem::recursive_directory_iterator(staging, ignored)) {
    if (!entry.is_regular_file(ignored)) continue;
    if (!names.contains(entry.path().lexically_relative(staging))) stale.push_back(entry.path());
  }
  for (const std::filesystem::path& path : stale) std::filesystem::remove(path, ignored);
}

}  // namespace qestim::detail
