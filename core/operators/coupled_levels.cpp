#include "core/operators/coupled_levels.hpp"

#include <algorithm>
#include <numeric>

namespace qestim::detail {

Couplings::Couplings(Index levels) : leaders_(levels) {
  std::iota(leaders_.begin(), leaders_.end(), 0);
}

Index Couplings::leader_of(Index level) {
  while (leaders_[level] != level) level = leaders_[level] = leaders_[leaders_[level]];
  return level;
}

void Couplings::couple(Index one, Index other) {
  one = leader_of(one);
  other = leader_of(other);
  leaders_[std::max(one, other)] = std::min(one, other);
}

std::vector<std::vector<Index>> Couplings::groups() {
  std::vector<std::vector<Index>> found(leaders_.size());
  for (Index level = 0; level < std::ssize(leaders_); ++level)
    found[leader_of(level)].push_back(level);
  std::erase_if(found, [](const std::vector<Index>& group) { return group.empty(); });
  return found;
}

std::vector<std::vector<Index>> coupled_levels(const SparseMatrix& matrix) {
  Couplings couplings(matrix.rows());
  for (Index row = 0; row < matrix.rows(); ++row) {
    for (SparseMatrix::InnerIterator it(matrix, row); it; ++it) couplings.couple(row, it.col());
  }
  return couplings.groups();
}

Matrix dense_block(const SparseMatrix& matrix, const std::vector<Index>& levels) {
  Matrix dense = Matrix::Zero(std::ssize(levels), std::ssize(levels));
  for (Index row = 0; row < dense.rows(); ++row) {
    for (SparseMatrix::InnerIterator it(matrix, levels[row]); it; ++it) {
      dense(row, std::ranges::lower_bound(levels, it.col()) - levels.begin()) = it.value();
    }
  }
  return dense;
}

}  // namespace qestim::detail
