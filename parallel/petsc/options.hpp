#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "parallel/petsc_options.hpp"

namespace qestim::detail {

/// The one option that qestim adds: the signals are for it to handle.
inline constexpr const char* kOwnPetscOption = "-no_signal_handler";

/// Before PETSc starts: throws InputError if `arguments` or PETSC_OPTIONS name a file of options
/// that cannot be read.
void require_petsc_option_files(const std::vector<std::string>& arguments);

/// What PETSc holds, having been started with `arguments`.
[[nodiscard]] PetscOptionsInForce petsc_options_in_force(const std::vector<std::string>& arguments);

/// Whether an option starts so, wherever it came from.
[[nodiscard]] bool has_petsc_option(std::string_view prefix);

[[nodiscard]] std::vector<std::string> unread_petsc_options();

}  // namespace qestim::detail
