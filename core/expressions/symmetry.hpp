#pragma once

#include "core/expressions/arrays.hpp"
#include "core/operators/space.hpp"

// Arrays in a space whose identical qubits have several blocks. In any other space these functions
// change nothing.

namespace qestim::detail::formula {

/// Ends the refusal of what a jump on each qubit cannot hold.
inline constexpr const char* kOneQubitHint =
    "; under system.symmetry, a decay with 'each' may act on one qubit and on the other sites";

/// A ket or a matrix that has entries for the symmetric kets alone gets zeros for the other levels.
[[nodiscard]] Array on_all_levels(const Space& space, Array array, ArrayAlgebra& algebra);
/// An operator times this power of the number of copies that each block stands for. With 1 it goes
/// from a density matrix as it is written to the probabilities that are held.
[[nodiscard]] Array times_copies(const Space& space, Array op, double power, ArrayAlgebra& algebra);
/// The logarithm of those numbers, as a diagonal operator of this size.
[[nodiscard]] Operator log_copies(const Space& space, Index size);
/// Drops the rounding errors of a ket outside the first block, or of an operator between blocks.
[[nodiscard]] Array symmetric_part(const Space& space, Array array);
/// Two qubits have as many levels as their blocks, so the size of an array that is given entry by
/// entry does not tell its basis. It may be a stack of operators.
[[nodiscard]] bool has_ambiguous_size(const Space& space, const Array& array);
/// Why an operator or a ket does not suit identical qubits; empty if it does.
[[nodiscard]] std::string fault_of_symmetry(const Space& space, const Array& array);

/// The jump operators that stand for `op` on each of the identical qubits. It acts on the space
/// with one qubit in place of them all.
[[nodiscard]] std::vector<Array> jumps_on_each_qubit(const Space& space, const Array& op);

}  // namespace qestim::detail::formula
