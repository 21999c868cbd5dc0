#include <fmt/format.h>

#include <cstdlib>
#include <string_view>

#include "core/numerics/error.hpp"
#include "parallel/launch.hpp"

namespace qestim::detail {
namespace {

struct Launcher {
  const char* name = "";
  const char* variable = "";
  long processes = 1;
};

long count_in_variable(const char* name) {
  const char* value = std::getenv(name);
  return value != nullptr ? std::strtol(value, nullptr, 10) : 0;
}

/// Innermost first, as mpirun starts its daemons by srun and hands that step's variables on.
Launcher find_launcher() {
  const auto counted_by = [](const char* name, const char* variable) {
    return Launcher{name, variable, count_in_variable(variable)};
  };
  for (const Launcher& launcher : {counted_by("Open MPI's mpirun", "OMPI_COMM_WORLD_SIZE"),
                                   counted_by("a launcher with PMI", "PMI_SIZE")}) {
    if (launcher.processes > 0) return launcher;
  }
  // A shell of `srun --pty` is one of several tasks, but what is typed there runs once.
  const Launcher srun = counted_by("srun", "SLURM_STEP_NUM_TASKS");
  if (srun.processes > 0 && std::getenv("SLURM_PTY_PORT") == nullptr) return srun;
  // PMIx tells a rank its number, but not how many there are.
  return {"a launcher with PMIx", "PMIX_RANK", count_in_variable("PMIX_RANK") + 1};
}

}  // namespace

void refuse_lone_copies(int ranks) {
  const Launcher launcher = find_launcher();
  if (launcher.processes <= ranks || count_in_variable("QESTIM_ALLOW_COPIES") != 0) return;
  const std::string mpi = mpi_name();
  const char* remedy = std::string_view(launcher.variable).starts_with("OMPI")
                           ? "start it by that MPI's own mpirun"
                           : "start it by that MPI's own mpirun, or by srun with an --mpi=PLUGIN "
                             "that suits it (srun --mpi=list)";
  const std::string cause =
      mpi.empty() ? "this build of qestim lacks MPI, so each would run the whole job; run it "
                    "alone, or build it with MPI"
                  : fmt::format("qestim's {} sees only {}, so the job would run several times; {}",
                                mpi, ranks, remedy);
  throw InputError(
      fmt::format("{} started several processes ({}={}), but {}. If separate copies are meant, "
                  "give --allow-copies or set QESTIM_ALLOW_COPIES=1",
                  launcher.name, launcher.variable, std::getenv(launcher.variable), cause));
}

}  // namespace qestim::detail
