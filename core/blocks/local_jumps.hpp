#pragma once

#include "core/blocks/spin_blocks.hpp"

// sum_k A_k rho B_k', with the same A and B on each of N qubits, is sum_n L_n(A) rho L_n(B)' for
// four maps L_n that are linear. Each L_n(A) takes every block to one block. So noise on each qubit
// is four ordinary jump operators, whatever the unknowns, values and times that A holds.
//
// With A = a + v.s, the Wigner-Eckart theorem leaves of v.s a multiple of v.J within a block, and
// one term to each of its neighbours. The weights are those of Shammah et al., Phys. Rev. A 98,
// 063815 (2018), for blocks that hold their probabilities. No factorial occurs in them.

namespace qestim::detail {

enum class LocalJump {
  /// The sum of the A_k, over sqrt(N).
  kMean,
  /// What v.s has within a block beyond that.
  kWithin,
  /// Stands for both where A has no trace.
  kWithinIfTraceless,
  kToLowerSpin,
  kToHigherSpin
};

/// `op` acts on a space that has one qubit in place of all.
[[nodiscard]] SparseMatrix local_jump(const SpinBlocks& blocks, const SparseMatrix& op,
                                      LocalJump kind);
/// Whether its trace over that qubit is not zero.
[[nodiscard]] bool has_trace_on_qubit(const SpinBlocks& blocks, const SparseMatrix& op);

}  // namespace qestim::detail
