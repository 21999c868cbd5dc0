#include "parallel/petsc/session.hpp"

#include <slepcsys.h>

#include <cstdlib>

#include "parallel/petsc/handles.hpp"

namespace qestim::detail {
namespace {

/// MPI cannot start twice, so it must outlive PETSc, which would end one of its own starting.
void start_lone_mpi() {
  int mpi_runs = 0;
  check_petsc(MPI_Initialized(&mpi_runs));
  if (mpi_runs != 0) return;
  // A lone process needs neither Open MPI's daemon nor a search for networks.
  setenv("OMPI_MCA_ess_singleton_isolated", "1", 0);
  setenv("OMPI_MCA_pml", "ob1", 0);
  setenv("OMPI_MCA_btl", "self", 0);
  check_petsc(MPI_Init(nullptr, nullptr));
  static_cast<void>(std::atexit([] {
    int ended = 0;
    if (MPI_Finalized(&ended) == MPI_SUCCESS && ended == 0) static_cast<void>(MPI_Finalize());
  }));
}

}  // namespace

void start_petsc(const World& ranks, const std::vector<std::string>& arguments) {
  if (SlepcInitializeCalled == PETSC_TRUE) return;
  start_lone_mpi();
  // Kept so that the communicator lives as long as PETSc uses it.
  static World petsc_world;
  petsc_world = ranks;
  PETSC_COMM_WORLD = MPI_Comm_f2c(petsc_world.fortran_handle());
  // PETSc keeps these pointers until it ends.
  static std::vector<std::string> words;
  static std::vector<char*> pointers;
  words = {"qestim", "-no_signal_handler"};
  words.insert(words.end(), arguments.begin(), arguments.end());
  pointers.reserve(words.size() + 1);
  for (std::string& word : words) pointers.push_back(word.data());
  pointers.push_back(nullptr);
  int count = static_cast<int>(words.size());
  char** values = pointers.data();
  // The standard output belongs to the results.
  PETSC_STDOUT = stderr;
  check_petsc(SlepcInitialize(&count, &values, nullptr, nullptr));
  PETSC_STDOUT = stderr;
  capture_petsc_errors();
}

bool has_petsc_option(std::string_view prefix) {
  char* all = nullptr;
  check_petsc(PetscOptionsGetAll(nullptr, &all));
  const std::string options = std::string(" ") + all;
  check_petsc(PetscFree(all));
  return options.find(" " + std::string(prefix)) != std::string::npos;
}

std::vector<std::string> finish_petsc() {
  PetscInt count = 0;
  char** names = nullptr;
  char** values = nullptr;
  check_petsc(PetscOptionsLeftGet(nullptr, &count, &names, &values));
  std::vector<std::string> unread;
  for (PetscInt i = 0; i < count; ++i) {
    // These are read only as PETSc ends.
    const std::string_view name = names[i];
    if (name.starts_with("log_") || name.starts_with("options_") || name.starts_with("malloc_") ||
        name == "memory_view" || name == "citations") {
      continue;
    }
    unread.push_back("-" + std::string(name));
  }
  check_petsc(PetscOptionsLeftRestore(nullptr, &count, &names, &values));
  check_petsc(SlepcFinalize());
  return unread;
}

}  // namespace qestim::detail
