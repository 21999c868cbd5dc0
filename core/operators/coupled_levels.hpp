#pragma once

#include "core/numerics/sparse.hpp"

namespace qestim::detail {

/// Which of some levels are coupled, through any number of others.
class Couplings {
 public:
  explicit Couplings(Index levels);

  void couple(Index one, Index other);
  /// Each rises, and so do their first levels.
  [[nodiscard]] std::vector<std::vector<Index>> groups();

 private:
  [[nodiscard]] Index leader_of(Index level);

  std::vector<Index> leaders_;
};

/// Those groups, for the entries of a square matrix.
[[nodiscard]] std::vector<std::vector<Index>> coupled_levels(const SparseMatrix& matrix);
/// The part of a matrix on some rising levels, which it couples with no others.
[[nodiscard]] Matrix dense_block(const SparseMatrix& matrix, const std::vector<Index>& levels);

}  // namespace qestim::detail
