#pragma once

#include <filesystem>

namespace qestim::detail {

/// Keeps other runs out of a folder. The kernel holds the locks, so they end with the process,
/// however it ends.
class FolderLock {
 public:
  FolderLock() = default;
  ~FolderLock() { release(); }
  FolderLock(const FolderLock&) = delete;
  FolderLock& operator=(const FolderLock&) = delete;

  /// False if another run has it. A file system without locks stops nobody.
  [[nodiscard]] bool acquire(const std::filesystem::path& folder);
  void release();

 private:
  int on_folder_ = -1;
  /// NFS shows other machines only the locks on files that are open for writing.
  int on_file_ = -1;
  std::filesystem::path file_;
};

}  // namespace qestim::detail
