#pragma once

#include <memory>

#include "core/steppers/stepper.hpp"

// exp(A) = exp(A / 2^s)^(2^s), with |A / 2^s| <= 1 and a Taylor series that is exact to rounding
// there: Moler and Van Loan, SIAM Rev. 45, 3 (2003), method 3. Derivatives follow the product rule.

namespace qestim::detail {

/// A real matrix, then its derivative by each unknown.
using MatrixJet = std::vector<RealMatrix>;

/// Forms each exponential by scaling and squaring. Its cost grows with the logarithm of a piece's
/// norm, which suits small systems with fast motions. `terms` must outlive the result.
[[nodiscard]] std::unique_ptr<Stepper> make_squaring_stepper(std::span<const RealTerm> terms);

/// `map` applied `count` times to each of `states`.
void apply_power(MatrixJet map, std::int64_t count, std::span<RealJet> states);
/// The adjoint of that for one state. It replaces the costate after the power by that before, and
/// adds df/d(map) to `by_map` unless that is empty.
void pull_back_power(const MatrixJet& map, std::int64_t count, const RealJet& state,
                     RealJet& costate, MatrixJet& by_map);
/// The matrix whose columns are the images of the unit vectors.
[[nodiscard]] MatrixJet matrix_of_images(std::span<const RealJet> images);
/// The unit vectors of a layout, without derivatives yet.
[[nodiscard]] std::vector<RealJet> unit_states(const Layout& layout);

/// The matrix of a run's whole evolution; the run's state is not used.
[[nodiscard]] MatrixJet transfer_by_squaring(std::span<const RealTerm> terms,
                                             const Trajectory& run);

}  // namespace qestim::detail
