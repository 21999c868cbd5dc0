#include "core/blocks/spin_blocks.hpp"

#include <algorithm>
#include <cmath>

namespace qestim::detail {

SpinBlocks::SpinBlocks(Index qubits, Index count, Index before, Index after)
    : qubits_(qubits), count_(count), before_(before), after_(after), starts_{0} {
  for (Index block = 0; block < count; ++block) {
    starts_.push_back(starts_.back() + rows(block) * rows(block));
    block_of_.insert(block_of_.end(), multiplet(block), int(block));
  }
}

// d_j = N! (2j + 1) / ((N/2 - j)! (N/2 + j + 1)!)
double SpinBlocks::log_copies(Index block) const {
  double sum = std::log(double(multiplet(block)) / double(qubits_ - block + 1));
  for (Index k = 1; k <= block; ++k) sum += std::log(double(qubits_ + 1 - k) / double(k));
  return sum;
}

Index SpinBlocks::level(Index block, Index row) const {
  const Index run = multiplet(block) * after_;
  return (row / run * std::ssize(block_of_) + site_levels(qubits_, block)) * after_ + row % run;
}

std::vector<Index> SpinBlocks::levels(Index block) const {
  std::vector<Index> all(rows(block));
  for (Index row = 0; row < rows(block); ++row) all[row] = level(block, row);
  return all;
}

SpinBlocks::Place SpinBlocks::place(Index level) const {
  const auto [front, rest] = std::div(level, std::ssize(block_of_) * after_);
  const Index block = block_of_[rest / after_];
  return {block, (front * multiplet(block) - site_levels(qubits_, block)) * after_ + rest};
}

SparseMatrix SpinBlocks::basis_of(Index block) const {
  std::vector<Eigen::Triplet<Complex>> entries;
  entries.reserve(rows(block));
  for (Index row = 0; row < rows(block); ++row) entries.emplace_back(level(block, row), row, 1);
  SparseMatrix basis(dimension(), rows(block));
  basis.setFromTriplets(entries.begin(), entries.end());
  return basis;
}

bool SpinBlocks::are_mixed_by(const SparseMatrix& op) const {
  for (Index row = 0; row < op.rows(); ++row) {
    const Index block = place(row).block;
    for (SparseMatrix::InnerIterator it(op, row); it; ++it) {
      if (place(it.col()).block != block) return true;
    }
  }
  return false;
}

SparseMatrix SpinBlocks::part_of(const SparseMatrix& op, Index block, Index source) const {
  SparseMatrix part(rows(block), rows(source));
  for (Index row = 0; row < part.rows(); ++row) {
    part.startVec(row);
    for (SparseMatrix::InnerIterator it(op, level(block, row)); it; ++it) {
      const Place column = place(it.col());
      if (column.block == source) part.insertBack(row, column.row) = it.value();
    }
  }
  part.finalize();
  return part;
}

EntryPlace SpinBlocks::entry_place(Index i, Index j) const {
  const auto [block, row] = place(i);
  return {rows(block), row, place(j).row, starts_[block]};
}

EntryPart SpinBlocks::entry_of(Index coordinate) const {
  const Index block = std::ranges::upper_bound(starts_, coordinate) - starts_.begin() - 1;
  const EntryPart own = entry_of_coordinate(rows(block), coordinate - starts_[block]);
  return {level(block, own.row), level(block, own.column), own.is_imaginary};
}

}  // namespace qestim::detail
