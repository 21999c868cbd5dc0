// Takes the place of parallel/launch.cpp in a build without MPI.
#include "parallel/launch.hpp"

#include <cstdlib>

#include "core/numerics/error.hpp"

namespace qestim::detail {
namespace {

bool variable_exceeds(const char* name, long limit) {
  const char* value = std::getenv(name);
  return value != nullptr && std::strtol(value, nullptr, 10) > limit;
}

/// PMIx tells a rank its number but not how many there are, which srun adds.
bool launch_has_several_ranks() {
  const bool by_pmix = std::getenv("PMIX_RANK") != nullptr;
  return variable_exceeds("OMPI_COMM_WORLD_SIZE", 1) || variable_exceeds("PMI_SIZE", 1) ||
         variable_exceeds("PMIX_RANK", 0) ||
         (by_pmix && variable_exceeds("SLURM_STEP_NUM_TASKS", 1));
}

}  // namespace

MpiSession::MpiSession() {
  if (!launch_has_several_ranks()) return;
  throw InputError(
      "this build of qestim lacks MPI, but was started on several ranks; run it alone, or build it "
      "with MPI");
}

MpiSession::~MpiSession() { static_cast<void>(started_); }

}  // namespace qestim::detail
