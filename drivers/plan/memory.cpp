#include "drivers/plan/memory.hpp"

#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <fstream>
#include <string>

namespace qestim::detail {
namespace {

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
  double bytes = std::min(installed, control_group_memory("/")) / ranks_on_machine;
  if (rlimit limit{}; ::getrlimit(RLIMIT_AS, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY) {
    bytes = std::min(bytes, static_cast<double>(limit.rlim_cur));
  }
  return bytes;
}

}  // namespace qestim::detail
