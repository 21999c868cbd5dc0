#include "drivers/plan/memory.hpp"

#include <fmt/format.h>
#include <pthread.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <fstream>

#include "core/numerics/blas_threads.hpp"
#include "core/numerics/error.hpp"
#include "drivers/formats/text.hpp"

namespace qestim::detail {
namespace {

/// A limit on what a process maps, whether or not it ever touches that.
struct AddressLimit {
  const char* command;
  double bytes = HUGE_VAL;
  double mapped = 0;
  double resident = 0;

  [[nodiscard]] double room() const { return bytes - mapped; }
};

AddressLimit tightest_address_limit() {
  const auto soft_limit = [](auto resource) {
    rlimit limit{};
    const bool is_set = ::getrlimit(resource, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY;
    return is_set ? static_cast<double>(limit.rlim_cur) : HUGE_VAL;
  };
  // All that is mapped, the resident part, three other figures, and then the writable part.
  std::array<double, 6> used{};
  std::ifstream pages("/proc/self/statm");
  for (double& bytes : used) {
    pages >> bytes;
    bytes *= static_cast<double>(::sysconf(_SC_PAGESIZE));
  }
  const AddressLimit mapped{"ulimit -v", soft_limit(RLIMIT_AS), used[0], used[1]};
  const AddressLimit writable{"ulimit -d", soft_limit(RLIMIT_DATA), used[5], used[1]};
  return writable.room() < mapped.room() ? writable : mapped;
}

double thread_stack_bytes() {
  pthread_attr_t defaults{};
  std::size_t bytes = 0;
  ::pthread_attr_init(&defaults);
  ::pthread_attr_getstacksize(&defaults, &bytes);
  ::pthread_attr_destroy(&defaults);
  return static_cast<double>(bytes);
}

double limit_in_file(const std::filesystem::path& path) {
  double bytes = 0;
  return std::ifstream(path) >> bytes && bytes > 0 ? bytes : HUGE_VAL;
}

double tightest_limit(std::filesystem::path folder, const std::filesystem::path& group,
                      const char* file) {
  double bytes = limit_in_file(folder / file);
  for (const std::filesystem::path& part : group.relative_path()) {
    folder /= part;
    bytes = std::min(bytes, limit_in_file(folder / file));
  }
  return bytes;
}

}  // namespace

double control_group_memory(const std::filesystem::path& root) {
  const std::filesystem::path mount = root / "sys/fs/cgroup";
  double bytes = HUGE_VAL;
  // Lines are "number:controllers:group"; version 2 has one, which names no controllers.
  std::ifstream groups(root / "proc/self/cgroup");
  std::string number;
  std::string controllers;
  std::string group;
  while (std::getline(groups, number, ':') && std::getline(groups, controllers, ':') &&
         std::getline(groups, group)) {
    if (controllers.empty()) {
      bytes = std::min(bytes, tightest_limit(mount, group, "memory.max"));
    } else if (controllers.find("memory") != std::string::npos) {
      bytes = std::min(bytes, tightest_limit(mount / controllers, group, "memory.limit_in_bytes"));
    }
  }
  return bytes;
}

double memory_per_rank(int ranks_on_machine) {
  const double installed =
      static_cast<double>(::sysconf(_SC_PHYS_PAGES)) * static_cast<double>(::sysconf(_SC_PAGESIZE));
  const AddressLimit limit = tightest_address_limit();
  return std::min(std::min(installed, control_group_memory("/")) / ranks_on_machine,
                  limit.resident + limit.room());
}

double process_memory(int ranks, bool with_petsc) {
  // Measured with Debian 12's libraries. PETSc starts MPI even on one rank.
  constexpr double kProgram = 16e6;
  constexpr double kMpi = 8e6;
  constexpr double kPetscWithMpi = 32e6;
  return kProgram + (with_petsc ? kPetscWithMpi : (ranks > 1 ? kMpi : 0));
}

std::string address_limit_in_words() {
  const AddressLimit limit = tightest_address_limit();
  if (std::isinf(limit.bytes)) return {};
  return fmt::format(" ({} is {}, of which libraries and BLAS's buffers take {} that hold no data)",
                     limit.command, bytes_in_words(limit.bytes),
                     bytes_in_words(std::max(0.0, limit.mapped - limit.resident)));
}

void reserve_blas_buffers() {
  // OpenBLAS's size on x86-64, the largest of any processor, and a little for ourselves.
  constexpr double kBuffer = 0x1p27 + 2e6;
  static bool is_done = false;
  if (is_done) return;
  const int added = blas_threads_to_start();
  const double needed = kBuffer + added * (kBuffer + thread_stack_bytes());
  if (const AddressLimit limit = tightest_address_limit(); needed > limit.room()) {
    throw InputError(fmt::format(
        "{} allows {} of memory, but qestim maps {} before any work, {} of that for OpenBLAS's "
        "buffers; raise the limit{}",
        limit.command, bytes_in_words(limit.bytes), bytes_in_words(limit.mapped + needed),
        bytes_in_words(needed), added > 0 ? ", or unset OPENBLAS_NUM_THREADS" : ""));
  }
  map_blas_buffers();
  is_done = true;
}

void require_room_for_petsc() {
  // Debian's libraries map so much. They stay, so one look is enough.
  constexpr double kLibraries = 130e6;
  static bool has_passed = false;
  const AddressLimit limit = tightest_address_limit();
  has_passed = has_passed || limit.room() >= kLibraries;
  if (has_passed) return;
  throw InputError(fmt::format(
      "{} allows {} of memory, but with PETSc qestim maps about {}; raise the limit", limit.command,
      bytes_in_words(limit.bytes), bytes_in_words(limit.mapped + kLibraries)));
}

}  // namespace qestim::detail
