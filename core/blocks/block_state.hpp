#pragma once

#include "core/blocks/spin_blocks.hpp"

// A state of identical qubits comes in three forms: a ket or a matrix on all the levels, as any
// other state; or packed. Each matrix of a packed state is one row, which holds the real
// coordinates of the blocks two to an entry. So sums, real multiples, norms and costates need not
// know of it.

namespace qestim::detail {

[[nodiscard]] StateJet zero_blocks(SharedBlocks blocks, std::size_t unknowns);
/// From any form. It drops whatever lies between two blocks.
[[nodiscard]] StateJet packed(const StateJet& state, const SharedBlocks& blocks);
/// The matrix on all the levels; a state that is not packed as it is. Throws RunError if that is
/// too large.
[[nodiscard]] StateJet unpacked(const StateJet& state);
/// The adjoint of `packed`, at a state of that form.
[[nodiscard]] StateJet pull_back_packing(StateJet costate, const StateJet& state);

// The rest is for packed states.

/// Whether anything of it is not zero.
[[nodiscard]] bool has_weight(const StateJet& state, Index block);
[[nodiscard]] StateJet block_of(const StateJet& state, Index block);
/// Takes the Hermitian parts. Derivatives that `part` lacks stay as they are.
void set_block(const StateJet& part, Index block, StateJet& state);

/// Re Tr(A X) for a Hermitian A and a matrix X of the state, and the sum of the moduli of its
/// terms.
[[nodiscard]] std::pair<double, double> trace_in_blocks(const SpinBlocks& blocks,
                                                        const SparseMatrix& a, const Matrix& x);
/// X += weight A.
void add_in_blocks(const SpinBlocks& blocks, double weight, const SparseMatrix& a, Matrix& x);

/// The diagonal of one of the matrices of a state that is no ket, packed or not.
[[nodiscard]] RealVector diagonal_of(const StateJet& state, const Matrix& x);
/// Its rows, were it one matrix.
[[nodiscard]] inline Index dimension_of(const StateJet& state) {
  return state.blocks ? state.blocks->dimension() : state.rho.rows();
}

/// The state itself for 0, and else a derivative.
[[nodiscard]] inline auto& part_of(auto& state, Index part) {
  return part == 0 ? state.rho : state.drho[part - 1];
}

/// Of the matrices of a packed state.
[[nodiscard]] inline double* coordinates_of(Matrix& x) {
  return reinterpret_cast<double*>(x.data());
}
[[nodiscard]] inline const double* coordinates_of(const Matrix& x) {
  return reinterpret_cast<const double*>(x.data());
}

}  // namespace qestim::detail
