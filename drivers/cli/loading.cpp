#include "drivers/cli/loading.hpp"

#include <sched.h>

#include <csignal>

namespace qestim::detail {
namespace {

cpu_set_t own_cores;
bool is_confined = false;

/// The environment would be the plainer way, but the C library has not taken it over yet.
void confine_to_one_core(int /*argc*/, char** /*argv*/, char** /*environment*/) {
  const int core = ::sched_getcpu();
  if (core < 0 || ::sched_getaffinity(0, sizeof own_cores, &own_cores) != 0) return;
  cpu_set_t one{};
  CPU_SET(core, &one);
  is_confined = ::sched_setaffinity(0, sizeof one, &one) == 0;
}

/// A limit on file size then fails the write, with a message, instead of killing the program.
/// LLVM's OpenMP writes a file as it is loaded.
void survive_file_size_limit(int /*argc*/, char** /*argv*/, char** /*environment*/) {
  std::signal(SIGXFSZ, SIG_IGN);
}

/// The loader calls what is in this section before it starts any library.
[[gnu::used, gnu::section(".preinit_array")]] const auto kBeforeLibraries = &confine_to_one_core;
[[gnu::used, gnu::section(".preinit_array")]] const auto kAlsoBefore = &survive_file_size_limit;

}  // namespace

void take_back_cores() {
  if (is_confined) ::sched_setaffinity(0, sizeof own_cores, &own_cores);
}

}  // namespace qestim::detail
