#pragma once

#include "core/generator/partition.hpp"
#include "core/steppers/exponential_action.hpp"

namespace qestim::detail {

/// The states that a gradient by the exponents keeps for the terms of one series, at least, and
/// the bytes up to which it takes more.
inline constexpr int kLeastKeptTerms = 64;
inline constexpr double kKeptTermBytes = 128 << 20;

/// Applies Faber series with chunk matrices. Each process of `partition` makes the same calls, and
/// passes its own coordinates of the state. A state comes out the same, bit for bit, on any number
/// of processes. `terms` and `partition` must outlive the result. Collective.
[[nodiscard]] std::unique_ptr<ExponentialAction> make_faber_action(
    const std::vector<Generator::Term>& terms, const Layout& layout, const Partition& partition);

}  // namespace qestim::detail
