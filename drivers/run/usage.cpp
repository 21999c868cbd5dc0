#include "drivers/run/usage.hpp"

#include <sys/resource.h>

#include <algorithm>
#include <ctime>
#include <fstream>

#include "parallel/gather_plain.hpp"

namespace qestim::detail {
namespace {

double cpu_seconds_so_far() { return static_cast<double>(std::clock()) / CLOCKS_PER_SEC; }

double peak_resident_bytes() {
  constexpr double kKibibyte = 1024;
  // getrusage also counts the process that this one was forked from.
  std::ifstream status("/proc/self/status");
  for (std::string word; status >> word;) {
    if (double size = 0; word == "VmHWM:" && status >> size) return size * kKibibyte;
  }
  rusage own{};
  ::getrusage(RUSAGE_SELF, &own);
  return static_cast<double>(own.ru_maxrss) * kKibibyte;
}

}  // namespace

Json Usage::after(const Json& earlier) const {
  const auto before = [&](const char* key) {
    return earlier.contains(key) && earlier[key].is_number() ? earlier[key].get<double>() : 0;
  };
  return {{"cpu_seconds", before("cpu_seconds") + cpu_seconds},
          {"busy_share", busy_share},
          {"peak_memory_bytes", std::int64_t(std::max(before("peak_memory_bytes"), peak_memory))}};
}

UsageMeter::UsageMeter()
    : cpu_before_(cpu_seconds_so_far()), waits_before_(World::waited_seconds()) {}

Usage UsageMeter::total(const World& world, double idle_seconds) const {
  const double waits = World::waited_seconds() - waits_before_ + idle_seconds;
  const Usage own{cpu_seconds_so_far() - cpu_before_, std::max(0.0, 1 - waits / clock_.seconds()),
                  peak_resident_bytes()};
  Usage all{0, 0, 0};
  for (const Usage& rank : gather_plain(world, std::span(&own, 1))) {
    all.cpu_seconds += rank.cpu_seconds;
    all.busy_share += rank.busy_share / world.size();
    all.peak_memory = std::max(all.peak_memory, rank.peak_memory);
  }
  return all;
}

}  // namespace qestim::detail
