#include "parallel/state_group.hpp"

#include <dlfcn.h>

#include "core/numerics/error.hpp"

namespace qestim::detail {

const PetscModule& petsc_module() {
  // Never closed: its objects and exceptions may outlive any owner.
  void* library = dlopen(QESTIM_PETSC_LIBRARY, RTLD_LAZY | RTLD_GLOBAL);
  void* entry = library != nullptr ? dlsym(library, "qestim_petsc_module") : nullptr;
  if (entry == nullptr) throw RunError(std::string("cannot load the PETSc back end: ") + dlerror());
  return *static_cast<const PetscModule*>(entry);
}

}  // namespace qestim::detail
