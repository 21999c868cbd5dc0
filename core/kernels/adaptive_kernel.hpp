#pragma once

#include <span>

namespace qestim::detail {

/// Replaces each probability p by -p log2 p, and by zero where it is not positive. An entry's
/// result does not depend on its place.
void to_entropy_terms(std::span<double> probabilities);

/// The sum of masses[i] * terms[i], in an order that does not depend on where they lie in memory.
[[nodiscard]] double expectation(std::span<const double> masses, const double* terms);

}  // namespace qestim::detail
