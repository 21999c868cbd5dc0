#include "parallel/machine_crew.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/mman.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <cerrno>
#include <chrono>
#include <climits>

#include "core/numerics/error.hpp"

namespace qestim::detail {
namespace {

/// The count of requests has a cache line to itself.
constexpr std::size_t kCounterBytes = 64;

/// Ranks of two machines that get the same one fail to share memory, and do without.
int colour_of_machine() {
  std::array<char, 256> name{};
  if (::gethostname(name.data(), name.size() - 1) != 0) return 0;
  return static_cast<int>(std::hash<std::string_view>()(name.data()) % INT_MAX);
}

/// Without it, a write to a page that there is no room for would end the process.
bool reserve_pages(int file, std::size_t bytes) {
  int error = EINTR;
  while (error == EINTR) error = ::posix_fallocate(file, 0, static_cast<off_t>(bytes));
  return error == 0;
}

bool holds_everywhere(const World& world, bool holds) {
  try {
    world.together([&] {
      if (!holds) throw RunError("it does not hold");
    });
    return true;
  } catch (const RunError&) {
    return false;
  }
}

}  // namespace

MachineCrew::MachineCrew(const World& world, std::function<void(double)> note)
    : machine_(world.split(colour_of_machine())), note_(std::move(note)) {}

std::shared_ptr<void> MachineCrew::map_shared(std::size_t bytes) const {
  std::string name = fmt::format("/qestim-{}-{}", ::getpid(),
                                 std::chrono::system_clock::now().time_since_epoch().count());
  const bool is_first = machine_.is_master();
  int file = is_first ? ::shm_open(name.c_str(), O_RDWR | O_CREAT | O_EXCL, 0600) : -1;
  machine_.broadcast(name);
  if (!is_first) file = ::shm_open(name.c_str(), O_RDWR, 0);
  const bool is_open = holds_everywhere(machine_, file >= 0);
  // The name goes while the file is empty, so that not even a killed run leaves memory behind.
  if (is_first && file >= 0) ::shm_unlink(name.c_str());
  void* start = MAP_FAILED;
  if (is_open && (!is_first || reserve_pages(file, bytes))) {
    start = ::mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
  }
  if (file >= 0) ::close(file);
  std::shared_ptr<void> memory;
  if (start != MAP_FAILED) memory = {start, [bytes](void* mapped) { ::munmap(mapped, bytes); }};
  return holds_everywhere(machine_, memory != nullptr) ? memory : nullptr;
}

std::shared_ptr<double> MachineCrew::allocate(std::size_t count) {
  const std::shared_ptr<void> shared =
      machine_.size() > 1 ? map_shared(kCounterBytes + count * sizeof(double)) : nullptr;
  if (shared) {
    requests_ = std::static_pointer_cast<std::uint64_t>(shared);
    return {shared, reinterpret_cast<double*>(static_cast<char*>(shared.get()) + kCounterBytes)};
  }
  std::shared_ptr<double> own;
  each([&] { own = Crew::allocate(count); });
  return own;
}

void MachineCrew::share_out(std::size_t pieces, const std::function<void(std::size_t)>& work) {
  each([&] {
    if (!requests_) return Crew::share_out(pieces, work);
    const std::atomic_ref requests(*requests_);
    for (auto piece = requests++ - earlier_requests_; piece < pieces;
         piece = requests++ - earlier_requests_) {
      work(piece);
    }
  });
  // Each rank has asked once in vain.
  earlier_requests_ += pieces + machine_.size();
}

}  // namespace qestim::detail
