#pragma once

#include <chrono>
#include <filesystem>
#include <memory>
#include <string>

namespace qestim::detail {

/// Names this machine's running kernel.
[[nodiscard]] std::string this_machine();

/// Keeps other runs out of a folder. The kernel's locks end with the process, however it ends, but
/// many parallel file systems keep them within one machine. So the holder also rewrites a file at
/// every `beat`, and a run on another machine takes the folder only if several beats fail to come.
class FolderLock {
 public:
  explicit FolderLock(std::string machine = this_machine(),
                      std::chrono::milliseconds beat = std::chrono::seconds(5));
  ~FolderLock();
  FolderLock(const FolderLock&) = delete;
  FolderLock& operator=(const FolderLock&) = delete;

  /// False if another run has it. May wait for some beats. A folder that cannot be written stops
  /// nobody.
  [[nodiscard]] bool acquire(const std::filesystem::path& folder);
  void release();

 private:
  class Heartbeat;

  /// Of a file that was there already, and on which the kernel shows no lock.
  [[nodiscard]] bool is_abandoned(const std::filesystem::path& file, bool kernel_locks) const;

  std::string machine_;
  std::chrono::milliseconds beat_;
  int on_folder_ = -1;
  /// NFS shows other machines only the locks on files that are open for writing.
  int on_file_ = -1;
  std::filesystem::path file_;
  std::unique_ptr<Heartbeat> heartbeat_;
};

}  // namespace qestim::detail
