#pragma once

#include "core/blocks/spin_blocks.hpp"

// The partial trace over some of the identical qubits.

namespace qestim::detail {

/// One matrix for each block. One without entries is zero.
using BlockList = std::vector<Matrix>;

/// From the blocks of `whole` to those of `kept` qubits. There are no more of them than before.
[[nodiscard]] BlockList traced_qubits(BlockList blocks, const SpinBlocks& whole, Index kept);
/// The adjoint of that.
[[nodiscard]] BlockList untraced_qubits(BlockList blocks, const SpinBlocks& whole, Index kept);

/// The isometry from the symmetric kets of N qubits to those of `kept` times those of the others.
[[nodiscard]] SparseMatrix split_of_symmetric_kets(const SpinBlocks& whole, Index kept);

}  // namespace qestim::detail
