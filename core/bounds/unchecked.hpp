#pragma once

#include "core/bounds/bounds.hpp"

// The public bounds without their checks, for states that the engine made itself.

namespace qestim::detail {

class RldInformation;

enum class Logarithmic { kSymmetric, kRight, kLeft };

/// Throws InputError where they do not exist.
[[nodiscard]] std::vector<Matrix> logarithmic_derivatives(const StateJet& state, Logarithmic kind,
                                                          Basis basis);
[[nodiscard]] Matrix rld_fisher(const StateJet& state);
/// The same, computed in `information`.
const Matrix& existing_rld(RldInformation& information, const StateJet& state);

enum class Programme { kHolevo, kNagaokaHayashi };

[[nodiscard]] Certified programme_bound(const StateJet& state, const RealMatrix& weight,
                                        Programme programme);

}  // namespace qestim::detail
