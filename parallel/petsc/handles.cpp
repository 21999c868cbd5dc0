#include "parallel/petsc/handles.hpp"

#include <fmt/format.h>

#include <string>

namespace qestim::detail {
namespace {

std::string& last_petsc_message() {
  static std::string message;
  return message;
}

PetscErrorCode keep_message(MPI_Comm /*ranks*/, int /*line*/, const char* function,
                            const char* /*file*/, PetscErrorCode code, PetscErrorType type,
                            const char* message, void* /*context*/) {
  if (type == PETSC_ERROR_INITIAL) {
    last_petsc_message() = fmt::format("{}: {}", function != nullptr ? function : "",
                                       message != nullptr ? message : "");
  }
  return code;
}

}  // namespace

void check_petsc(PetscErrorCode code) {
  if (code == 0) return;
  throw RunError(fmt::format("PETSc failed with code {}, in {}", static_cast<int>(code),
                             std::exchange(last_petsc_message(), {})));
}

void capture_petsc_errors() { check_petsc(PetscPushErrorHandler(keep_message, nullptr)); }

}  // namespace qestim::detail
