#pragma once

#include "core/expressions/arrays.hpp"

namespace qestim::detail::formula {

/// A function of a square array, with its exact (Frechet) derivatives: exp, sin and cos of any,
/// and the others of a diagonal one. Levels that the array does not couple are treated apart, so
/// the result is as sparse as it can be. `position` is blamed for a failure at some later time.
[[nodiscard]] Array matrix_function(Operation operation, const Array& a, ArrayAlgebra& algebra,
                                    const Position& position);

}  // namespace qestim::detail::formula
