#pragma once

#include "core/dynamics/propagator.hpp"
#include "core/limits/probe_region.hpp"

// The quantum Fisher information of one unknown is the largest 2 Tr(A drho) - Tr(A^2 rho), reached
// where A is the symmetric logarithmic derivative L. For a fixed A that is the mean, in the probe,
// of the operator which the adjoint channel makes of (-A^2, 2A). Choosing A and the probe in turn
// therefore never lowers the information.
//
// The method is that of Macieszczak, arXiv:1312.1356.

namespace qestim::detail {

/// (-L^2, 2L), for a state with one derivative.
[[nodiscard]] Costate sld_costate(const StateJet& state);

/// The leading eigenvector of that operator, with L taken from `ket`: by `backend`'s eigensolver if
/// there is one. For any channel.
[[nodiscard]] Vector reverse_step(Propagator& propagator, std::span<const double> pulse,
                                  const Vector& ket, Backend* backend = nullptr);

/// The same for a unitary channel U, without a density matrix. There the information is four times
/// the variance of G = i U' dU, and `reverse_step` stays in the span of ket, G ket and G^2 ket.
/// This step takes the best probe in a longer such Krylov space, so it gains at least as much.
[[nodiscard]] Vector unitary_reverse_step(Propagator& propagator, std::span<const double> pulse,
                                          const Vector& ket);

/// The best probe of `region` for that operator, under either kind of channel.
[[nodiscard]] Vector limited_reverse_step(Propagator& propagator, std::span<const double> pulse,
                                          const Vector& ket, bool is_unitary,
                                          const ProbeRegion& region);

}  // namespace qestim::detail
