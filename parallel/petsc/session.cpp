#include "parallel/petsc/session.hpp"

#include <slepcsys.h>

#include <optional>

#include "core/numerics/blas_threads.hpp"
#include "parallel/launch.hpp"
#include "parallel/petsc/handles.hpp"
#include "parallel/petsc/options.hpp"

namespace qestim::detail {
namespace {

/// What PETSc refers to for as long as it runs, if it was started here.
struct OwnSession {
  World ranks;
  std::vector<std::string> words;
  std::vector<char*> pointers;
};

std::optional<OwnSession>& own_session() {
  static std::optional<OwnSession> session;
  return session;
}

void start_own_session(const World& ranks, const std::vector<std::string>& arguments) {
  // PETSc would end an MPI of its own starting, and MPI cannot start twice.
  start_lone_mpi();
  ranks.together([&] {
    if (ranks.is_master()) require_petsc_option_files(arguments);
  });
  OwnSession& session = own_session().emplace(OwnSession{ranks, {"qestim", kOwnPetscOption}, {}});
  session.words.insert(session.words.end(), arguments.begin(), arguments.end());
  for (std::string& word : session.words) session.pointers.push_back(word.data());
  session.pointers.push_back(nullptr);
  int count = static_cast<int>(session.words.size());
  char** values = session.pointers.data();
  PETSC_COMM_WORLD = MPI_Comm_f2c(session.ranks.fortran_handle());
  // The standard output belongs to the results.
  PETSC_STDOUT = stderr;
  if (SlepcInitialize(&count, &values, nullptr, nullptr) != 0) {
    const std::string cause = "PETSc could not start; look at its options, also those in .petscrc";
    // One rank reads the files of options, and the others still wait for what it has found.
    if (ranks.size() > 1) throw std::runtime_error(cause);
    throw RunError(cause);
  }
  PETSC_STDOUT = stderr;
}

}  // namespace

void start_petsc(const World& ranks, const std::vector<std::string>& arguments) {
  if (PetscInitializeCalled == PETSC_FALSE) {
    start_own_session(ranks, arguments);
  } else if (SlepcInitializeCalled == PETSC_FALSE) {
    // It then runs for as long as the host's PETSc.
    check_petsc(SlepcInitializeNoArguments());
  }
  // A PETSc with OpenMP sets the number of threads anew, and some OpenBLAS builds follow it.
  hold_blas_threads();
  capture_petsc_errors();
}

std::vector<std::string> finish_petsc() {
  check_petsc(PetscPopErrorHandler());
  if (!own_session()) return {};
  std::vector<std::string> unread = unread_petsc_options();
  check_petsc(SlepcFinalize());
  // A host that starts PETSc later must not find a freed communicator.
  PETSC_COMM_WORLD = MPI_COMM_NULL;
  own_session().reset();
  return unread;
}

}  // namespace qestim::detail
