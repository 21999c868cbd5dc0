#pragma once

#include <numbers>
#include "core/blocks/hermitian.hpp"
#include "core/numerics/sparse.hpp"

// N qubits that nothing tells apart have a state sum_j rho_j x I / d_j, where the total spin j
// occurs d_j times. The unnormalised rho_j are all that is held: Chase and Geremia, Phys. Rev. A
// 78, 052101 (2008). The qubits then count as one site, with the levels |j, m> for j = N/2,
// N/2 - 1, ... in turn, and m falling from j. The other sites are Kronecker factors as ever.

namespace qestim::detail {

/// How the levels of a space with identical qubits fall into blocks. Block b has j = N/2 - b.
class SpinBlocks {
 public:
  /// The first `count` blocks. The sites in front of the qubits have `before` levels in all, and
  /// those behind them `after`.
  SpinBlocks(Index qubits, Index count, Index before = 1, Index after = 1);

  [[nodiscard]] static Index all_of(Index qubits) { return qubits / 2 + 1; }
  /// Those that the qubits' site has in the first `count` blocks.
  [[nodiscard]] static Index site_levels(Index qubits, Index count) {
    return count * (qubits + 2 - count);
  }

  [[nodiscard]] Index qubits() const { return qubits_; }
  [[nodiscard]] Index count() const { return count_; }
  [[nodiscard]] Index before() const { return before_; }
  [[nodiscard]] Index after() const { return after_; }
  [[nodiscard]] Index dimension() const { return before_ * site_levels(qubits_, count_) * after_; }
  /// 2j + 1, and the rows of the block.
  [[nodiscard]] Index multiplet(Index block) const { return qubits_ + 1 - 2 * block; }
  [[nodiscard]] Index rows(Index block) const { return before_ * multiplet(block) * after_; }
  /// The logarithm of d_j.
  [[nodiscard]] double log_copies(Index block) const;

  /// The level of the whole space that a row of a block is; and all of those, which rise.
  [[nodiscard]] Index level(Index block, Index row) const;
  [[nodiscard]] std::vector<Index> levels(Index block) const;
  struct Place {
    Index block;
    Index row;
  };
  [[nodiscard]] Place place(Index level) const;
  /// The columns are the levels of one block.
  [[nodiscard]] SparseMatrix basis_of(Index block) const;
  /// Whether it has an entry between two blocks.
  [[nodiscard]] bool are_mixed_by(const SparseMatrix& op) const;
  /// The rows of one block of an operator, in the columns of another.
  [[nodiscard]] SparseMatrix part_of(const SparseMatrix& op, Index block, Index source) const;

  // The real coordinates of a state are those of each block in turn.

  [[nodiscard]] Index first_coordinate(Index block) const { return starts_[block]; }
  [[nodiscard]] Index coordinates() const { return starts_.back(); }
  /// For two levels of one block, with i <= j.
  [[nodiscard]] EntryPlace entry_place(Index i, Index j) const;
  /// Calls `visit(coordinate, number)` with what entry (i, j) of a Hermitian matrix gives, if it is
  /// within a block and not below the diagonal.
  void for_coordinates_of(Index i, Index j, Complex value, const auto& visit) const {
    if (j < i || place(i).block != place(j).block) return;
    const EntryPlace own = entry_place(i, j);
    visit(own.real, (i == j ? 1 : std::numbers::sqrt2) * value.real());
    if (j > i) visit(own.imaginary, std::numbers::sqrt2 * value.imag());
  }
  /// In levels of the whole space.
  [[nodiscard]] EntryPart entry_of(Index coordinate) const;

 private:
  Index qubits_;
  Index count_;
  Index before_;
  Index after_;
  std::vector<Index> starts_;
  /// For each level of the qubits' site.
  std::vector<int> block_of_;
};

using SharedBlocks = std::shared_ptr<const SpinBlocks>;

}  // namespace qestim::detail
