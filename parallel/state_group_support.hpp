#pragma once

namespace qestim::detail {

/// False in a build with QESTIM_PETSC=OFF or QESTIM_MPI=OFF.
[[nodiscard]] bool has_petsc();

/// False also with QESTIM_SCALAPACK=OFF.
[[nodiscard]] bool has_scalapack();
/// From so many levels on, a group diagonalises a density matrix together.
inline constexpr int kLeastSharedLevels = 1024;

/// Throws InputError unless `has_petsc()`.
void require_petsc();

}  // namespace qestim::detail
