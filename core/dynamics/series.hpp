#pragma once

#include <memory>

#include "core/dynamics/stepper.hpp"

namespace qestim::detail {

/// The bytes of states that a gradient keeps before it turns to recomputing them.
inline constexpr std::size_t kHistoryBytes = std::size_t{32} << 20;

/// Applies each exponential as Taylor series of sparse products, with runs in the vector lanes.
/// `terms` must outlive the result.
[[nodiscard]] std::unique_ptr<Stepper> make_series_stepper(
    std::span<const RealTerm> terms, std::size_t history_bytes = kHistoryBytes);

}  // namespace qestim::detail
