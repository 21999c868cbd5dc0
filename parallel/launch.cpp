#include "parallel/launch.hpp"

#include <algorithm>
#include <array>
#include <cstdlib>

#include "parallel/mpi_calls.hpp"

namespace qestim::detail {
namespace {

/// Open MPI's launcher, PMIx (srun --mpi=pmix) and PMI (MPICH, Intel MPI, Cray) each leave a mark.
bool started_by_launcher() {
  return std::ranges::any_of(std::array{"OMPI_COMM_WORLD_SIZE", "PMIX_RANK", "PMI_RANK"},
                             [](const char* name) { return std::getenv(name) != nullptr; });
}

}  // namespace

MpiSession::MpiSession() {
  if (!started_by_launcher() || mpi_is_running()) return;
  check_mpi(MPI_Init(nullptr, nullptr), "MPI_Init");
  started_ = true;
}

MpiSession::~MpiSession() {
  // A destructor has nobody to report to, and the results are written by now.
  if (started_ && mpi_is_running()) static_cast<void>(MPI_Finalize());
}

}  // namespace qestim::detail
