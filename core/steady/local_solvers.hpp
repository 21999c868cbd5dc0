#pragma once

#include <memory>

#include "core/steppers/steady_solver.hpp"

namespace qestim::detail {

/// Above so many coordinates the matrix is sparse, and above the second a back end takes it.
inline constexpr Index kMostDenseSteadyCoordinates = 400;
inline constexpr Index kMostLocalSteadyCoordinates = 1024;

/// By LU factors in this process. Both arguments must outlive it.
[[nodiscard]] std::unique_ptr<SteadySolver> make_local_steady_solver(
    const std::vector<RealTerm>& terms, const RealVector& trace);

}  // namespace qestim::detail
