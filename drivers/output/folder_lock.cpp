#include "drivers/output/folder_lock.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <utility>

namespace qestim::detail {
namespace {

bool is_locked_by_another(int descriptor) {
  return descriptor >= 0 && ::flock(descriptor, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK;
}

bool is_still_named(int descriptor, const std::filesystem::path& path) {
  struct stat held {};
  struct stat named {};
  return ::fstat(descriptor, &held) == 0 && ::stat(path.c_str(), &named) == 0 &&
         held.st_ino == named.st_ino;
}

void close_if_open(int& descriptor) {
  if (descriptor >= 0) ::close(std::exchange(descriptor, -1));
}

}  // namespace

bool FolderLock::acquire(const std::filesystem::path& folder) {
  constexpr int kAttempts = 3;
  on_folder_ = ::open(folder.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  if (is_locked_by_another(on_folder_)) return false;
  const std::filesystem::path file = folder / ".qestim-lock";
  for (int attempt = 0; attempt < kAttempts; ++attempt) {
    close_if_open(on_file_);
    on_file_ = ::open(file.c_str(), O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0666);
    if (is_locked_by_another(on_file_)) return false;
    // A run that was just ending may have removed the file since it was opened.
    if (on_file_ < 0 || is_still_named(on_file_, file)) break;
  }
  if (on_file_ >= 0) file_ = file;
  return true;
}

void FolderLock::release() {
  if (!file_.empty()) ::unlink(std::exchange(file_, {}).c_str());
  close_if_open(on_file_);
  close_if_open(on_folder_);
}

}  // namespace qestim::detail
