#include "parallel/state_group.hpp"

#include <dlfcn.h>

#include "core/numerics/error.hpp"
#include "parallel/state_group_support.hpp"

namespace qestim::detail {
namespace {

#ifdef QESTIM_PETSC_LIBRARY
constexpr const char* kPetscLibrary = QESTIM_PETSC_LIBRARY;
#else
constexpr const char* kPetscLibrary = "";
#endif

}  // namespace

bool has_petsc() { return *kPetscLibrary != '\0'; }

bool has_scalapack() {
#ifdef QESTIM_SCALAPACK
  return true;
#else
  return false;
#endif
}

void require_petsc() {
  if (has_petsc()) return;
  throw InputError(
      "this qestim was built without PETSc, which the job asks for by its [solver] table or by "
      "PETSc's options; set solver.backend = \"local\" without them, or install a build with "
      "QESTIM_MPI=ON and QESTIM_PETSC=ON");
}

const PetscModule& petsc_module() {
  require_petsc();
  // Never closed: its objects and exceptions may outlive any owner.
  void* library = dlopen(kPetscLibrary, RTLD_LAZY | RTLD_GLOBAL);
  void* entry = library != nullptr ? dlsym(library, "qestim_petsc_module") : nullptr;
  if (entry == nullptr) throw RunError(std::string("cannot load the PETSc back end: ") + dlerror());
  return *static_cast<const PetscModule*>(entry);
}

}  // namespace qestim::detail
