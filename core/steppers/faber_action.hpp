#pragma once

#include "core/generator/partition.hpp"
#include "core/steppers/exponential_action.hpp"
#include "core/steppers/jet_product.hpp"

namespace qestim::detail {

/// The states that a gradient by the exponents keeps for the terms of one series, at least, and
/// the bytes up to which it takes more.
inline constexpr int kLeastKeptTerms = 64;
inline constexpr double kKeptTermBytes = 128 << 20;

/// Applies Faber series to all of a state. Each process of `partition` makes the same calls, and
/// the first alone has the state, which comes out the same, bit for bit, on any number of them.
/// `partition` must outlive the result. Collective.
[[nodiscard]] std::unique_ptr<ExponentialAction> make_faber_action(
    std::unique_ptr<JetProduct> product, const Layout& layout, const Partition& partition);

}  // namespace qestim::detail
