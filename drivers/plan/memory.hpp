#pragma once

#include <filesystem>
#include <string>

namespace qestim::detail {

/// The tightest memory limit of this process's control groups and their ancestors, in bytes;
/// infinite if there is none. `root` stands for "/".
[[nodiscard]] double control_group_memory(const std::filesystem::path& root);

/// The resident memory that one rank may have: its share of this machine's, or of what a container
/// or batch system allows, or what `ulimit -v` and `ulimit -d` leave room for.
[[nodiscard]] double memory_per_rank(int ranks_on_machine);

/// What a rank holds before it has any work: the program and its libraries.
[[nodiscard]] double process_memory(int ranks, bool with_petsc);

/// To follow a message that memory is short. Empty unless `ulimit` limits the address space.
[[nodiscard]] std::string address_limit_in_words();

/// Has OpenBLAS map its buffers now. Left to itself it maps them when first needed, and if `ulimit`
/// has no room by then, tries again for ever. Throws InputError if there is none now.
void reserve_blas_buffers();

/// Throws InputError unless `ulimit` leaves room to load PETSc, whose libraries abort without it.
void require_room_for_petsc();

}  // namespace qestim::detail
