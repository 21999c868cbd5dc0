#pragma once

#include <memory>

#include "core/dynamics/stepper.hpp"

namespace qestim::detail {

/// A real matrix, then its derivative by each unknown.
using MatrixJet = std::vector<RealMatrix>;

/// Forms each exponential by scaling and squaring. Its cost grows with the logarithm of a piece's
/// norm, which suits small systems with fast motions. `terms` must outlive the result.
[[nodiscard]] std::unique_ptr<Stepper> make_squaring_stepper(std::span<const RealTerm> terms);

/// The matrix of a run's whole evolution; the run's state is not used.
[[nodiscard]] MatrixJet transfer_by_squaring(std::span<const RealTerm> terms, const Run& run);

}  // namespace qestim::detail
