#pragma once

#include <memory>

#include "core/steppers/stepper.hpp"

// exp(A) x as s steps of the Taylor series of exp(A / s), with s and the number of terms chosen
// from a bound on the norm of A, as in Al-Mohy and Higham, SIAM J. Sci. Comput. 33, 488 (2011). The
// first term left out is below 1e-14 of the leading one, in the derivatives too (series_table.hpp).
// The gradient is the exact adjoint of that sum.

namespace qestim::detail {

/// The bytes of states that a gradient keeps before it turns to recomputing them.
inline constexpr std::size_t kHistoryBytes = std::size_t{32} << 20;

/// Applies each exponential as Taylor series of sparse products, with runs in the vector lanes.
/// `terms` must outlive the result.
[[nodiscard]] std::unique_ptr<Stepper> make_series_stepper(
    std::span<const RealTerm> terms, std::size_t history_bytes = kHistoryBytes);
/// The same in single precision, with twice the lanes and only the terms that it can resolve.
/// `Workload::rough_error` gives its error.
[[nodiscard]] std::unique_ptr<Stepper> make_rough_series_stepper(
    std::span<const RealTerm> terms, std::size_t history_bytes = kHistoryBytes);

}  // namespace qestim::detail
