#include "drivers/cli/loading.hpp"

#include <sched.h>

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

/// The loader calls what is in this section before it starts any library.
[[gnu::used, gnu::section(".preinit_array")]] const auto kBeforeLibraries = &confine_to_one_core;

}  // namespace

void take_back_cores() {
  if (is_confined) ::sched_setaffinity(0, sizeof own_cores, &own_cores);
}

}  // namespace qestim::detail
