#pragma once

#include "core/operators/space.hpp"

// The squeezing parameters 4 V / N of Kitagawa and Ueda, Phys. Rev. A 47, 5138 (1993), and N V /
// |<J>|^2 of Wineland et al., Phys. Rev. A 46, R6797 (1992).

namespace qestim {

/// `kDicke`: the N + 1 levels of one spin N/2. `kPerSpin`: the 2^N levels of N qubits.
enum class SpinBasis { kDicke, kPerSpin };

/// With V the least variance of the total spin J across its mean. Below 1, a state is squeezed.
struct Squeezing {
  /// 4 V / N.
  double kitagawa_ueda = 0;
  /// N V / |<J>|^2.
  double wineland = 0;
};

/// `state` is a ket or a density matrix. Throws InputError if its mean spin is zero.
[[nodiscard]] Squeezing spin_squeezing(const Matrix& state, SpinBasis basis = SpinBasis::kDicke);

namespace detail {

/// Of all the spins and qubits of a space together, with N twice the sum of their spins.
[[nodiscard]] Squeezing squeezing_in(const Space& space, const StateJet& state);

}  // namespace detail
}  // namespace qestim
