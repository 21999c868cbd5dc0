#pragma once

#include "core/numerics/types.hpp"

namespace qestim {

/// The d^2 - 1 generators of su(d) in Gell-Mann's order, with Tr(L_a L_b) = 2 delta_ab. For d = 2
/// they are X, Y and Z. Throws InputError for a dimension below 1.
[[nodiscard]] std::vector<Matrix> su_generators(Index dimension);

namespace detail {

/// sum_a coefficients[a] L_a, without forming the generators.
[[nodiscard]] Matrix su_combination(const RealVector& coefficients, Index dimension);

}  // namespace detail
}  // namespace qestim
