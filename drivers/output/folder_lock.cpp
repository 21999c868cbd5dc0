#include "drivers/output/folder_lock.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <condition_variable>
#include <csignal>
#include <fstream>
#include <mutex>
#include <thread>
#include <utility>

namespace qestim::detail {
namespace {

constexpr int kBeatsOfPatience = 6;
constexpr int kLooksPerBeat = 5;

enum class KernelLock { kHeld, kTakenByAnother, kUnsupported };

KernelLock try_lock(int descriptor) {
  if (::flock(descriptor, LOCK_EX | LOCK_NB) == 0) return KernelLock::kHeld;
  return errno == EWOULDBLOCK ? KernelLock::kTakenByAnother : KernelLock::kUnsupported;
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

/// Opened afresh, as only that makes a network file system ask its server.
std::string first_line_of(const std::filesystem::path& file) {
  std::string line;
  std::getline(std::ifstream(file), line);
  return line;
}

/// By more than the clocks of a cluster disagree.
bool is_long_untouched(const std::filesystem::path& file) {
  std::error_code error;
  const auto touched = std::filesystem::last_write_time(file, error);
  return !error && std::chrono::file_clock::now() - touched > std::chrono::minutes(10);
}

}  // namespace

std::string this_machine() {
  if (std::string boot = first_line_of("/proc/sys/kernel/random/boot_id"); !boot.empty())
    return boot;
  std::array<char, 256> host{};
  ::gethostname(host.data(), host.size() - 1);
  return host.data();
}

/// Keeps the line "MACHINE PROCESS COUNT" in a file, counting up from a thread of its own: a
/// single step of a run may take hours.
class FolderLock::Heartbeat {
 public:
  Heartbeat(int descriptor, const std::string& machine, std::chrono::milliseconds beat)
      : descriptor_(descriptor), owner_(fmt::format("{} {} ", machine, ::getpid())) {
    write();
    // The thread inherits this mask, so that signals still interrupt the thread that waits for
    // them.
    sigset_t all;
    sigset_t earlier;
    ::sigfillset(&all);
    ::pthread_sigmask(SIG_SETMASK, &all, &earlier);
    try {
      thread_ = std::thread([this, beat] { keep_beating(beat); });
    } catch (const std::system_error&) {
      // At a limit on threads the kernel's lock must do.
    }
    ::pthread_sigmask(SIG_SETMASK, &earlier, nullptr);
  }

  ~Heartbeat() {
    {
      const std::scoped_lock guard(mutex_);
      has_ended_ = true;
    }
    end_.notify_one();
    if (thread_.joinable()) thread_.join();
  }
  Heartbeat(const Heartbeat&) = delete;
  Heartbeat& operator=(const Heartbeat&) = delete;

  [[nodiscard]] bool is_in(const std::filesystem::path& file) const {
    return first_line_of(file).starts_with(owner_);
  }

 private:
  void write() {
    fmt::memory_buffer line;
    fmt::format_to(std::back_inserter(line), "{}{}\n", owner_, count_++);
    // On a full disk the run fails at its own first write, with a better message.
    [[maybe_unused]] const ssize_t written = ::pwrite(descriptor_, line.data(), line.size(), 0);
  }

  void keep_beating(std::chrono::milliseconds beat) {
    std::unique_lock guard(mutex_);
    while (!end_.wait_for(guard, beat, [this] { return has_ended_; })) {
      write();
      ::fdatasync(descriptor_);
    }
  }

  int descriptor_;
  std::string owner_;
  long count_ = 0;
  std::mutex mutex_;
  std::condition_variable end_;
  bool has_ended_ = false;
  std::thread thread_;
};

FolderLock::FolderLock(std::string machine, std::chrono::milliseconds beat)
    : machine_(std::move(machine)), beat_(beat) {}

FolderLock::~FolderLock() { release(); }

bool FolderLock::is_abandoned(const std::filesystem::path& file, bool kernel_locks) const {
  const std::string seen = first_line_of(file);
  if ((kernel_locks && seen.starts_with(machine_ + ' ')) || is_long_untouched(file)) return true;
  // An empty file is a moment old, or a killed run of version 0.1 has left it.
  const int looks = kLooksPerBeat * (seen.empty() ? 2 : kBeatsOfPatience);
  for (int look = 0; look < looks; ++look) {
    std::this_thread::sleep_for(beat_ / kLooksPerBeat);
    if (first_line_of(file) != seen) return false;
  }
  return true;
}

bool FolderLock::acquire(const std::filesystem::path& folder) {
  constexpr int kAttempts = 3;
  constexpr int kFlags = O_RDWR | O_NOFOLLOW | O_CLOEXEC;
  on_folder_ = ::open(folder.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  if (try_lock(on_folder_) == KernelLock::kTakenByAnother) return false;
  const std::filesystem::path file = folder / ".qestim-lock";
  for (int attempt = 0; attempt < kAttempts; ++attempt) {
    close_if_open(on_file_);
    // Only one can create a file, on whichever machines they are.
    on_file_ = ::open(file.c_str(), kFlags | O_CREAT | O_EXCL, 0666);
    const bool is_new = on_file_ >= 0;
    if (!is_new && errno != EEXIST) return true;
    if (!is_new) on_file_ = ::open(file.c_str(), kFlags);
    if (on_file_ < 0 && errno == ENOENT) continue;
    if (on_file_ < 0) return true;
    const KernelLock lock = try_lock(on_file_);
    if (lock == KernelLock::kTakenByAnother) return false;
    const bool was_here = first_line_of(file).starts_with(machine_ + ' ');
    const bool is_free = is_new || is_abandoned(file, lock == KernelLock::kHeld);
    // A run that was just ending may have removed the file since it was opened.
    if (!is_still_named(on_file_, file)) continue;
    if (!is_free) return false;
    heartbeat_ = std::make_unique<Heartbeat>(on_file_, machine_, beat_);
    if (!is_new && !was_here) {
      // Of two that take over at the same moment, the last to write wins.
      ::fdatasync(on_file_);
      std::this_thread::sleep_for(beat_ / kLooksPerBeat);
      if (!heartbeat_->is_in(file) && !first_line_of(file).empty()) break;
    }
    file_ = file;
    return true;
  }
  heartbeat_.reset();
  return false;
}

void FolderLock::release() {
  heartbeat_.reset();
  if (!file_.empty()) ::unlink(std::exchange(file_, {}).c_str());
  close_if_open(on_file_);
  close_if_open(on_folder_);
}

}  // namespace qestim::detail
