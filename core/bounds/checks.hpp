#pragma once

#include <string_view>

#include "core/bounds/bounds.hpp"

// The checks behind the public functions. Each throws InputError.

namespace qestim::detail {

/// What a normalisation or a symmetry may miss by, in input that was stored with ten digits.
inline constexpr double kInputTolerance = 1e-8;

void require(bool condition, std::string_view complaint);

void check_state(const StateJet& state);
void check_povm(const Povm& povm, Index dimension);
/// Symmetric and positive semidefinite, as judged at unit diagonal.
void check_positive(const RealMatrix& matrix, Index size, std::string_view name);
void check_weight(const RealMatrix& weight, Index unknowns);
void check_channel(const std::vector<KrausJet>& channel);

}  // namespace qestim::detail
