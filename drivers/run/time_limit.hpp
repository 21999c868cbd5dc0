#pragma once

#include <optional>
#include <string_view>

namespace qestim::detail {

/// The seconds in "90", "1.5h" (or s, m, d), or one of SLURM's forms: M:S, H:M:S, D-H, D-H:M and
/// D-H:M:S. Throws an InputError that names `option`.
[[nodiscard]] double read_duration(std::string_view text, std::string_view option);

/// The seconds until SLURM ends the job that this process is part of, if it is and SLURM will.
[[nodiscard]] std::optional<double> slurm_seconds_left();

}  // namespace qestim::detail
