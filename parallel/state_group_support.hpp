#pragma once

namespace qestim::detail {

/// False in a build with QESTIM_PETSC=OFF or QESTIM_MPI=OFF.
[[nodiscard]] bool has_petsc();

/// Throws InputError unless `has_petsc()`.
void require_petsc();

}  // namespace qestim::detail
