#pragma once

#include "core/generator/layout.hpp"
#include "core/operators/operator.hpp"

namespace qestim::detail {

/// rho -> the Hermitian part of `factor` * left rho right'. An empty `right` is the identity.
/// On a ket it acts as half of `factor` * left, which moves |psi><psi| in the same way. On a
/// density matrix, whose rows read all of theirs, both operators should be stored.
struct Sandwich {
  Complex factor;
  Operator left;
  Operator right;
  /// How it leads from one tier to another: a symmetric matrix, or null for the identity.
  std::shared_ptr<const RealSparseMatrix> tiers = nullptr;
};

/// A sum of sandwiches. It takes the memory of its operators, not of its matrix.
using Superoperator = std::vector<Sandwich>;

/// Rows `first` to `last` - 1 of the map's matrix in the given coordinates.
[[nodiscard]] RealSparseMatrix real_rows(const Superoperator& map, const Layout& layout,
                                         Index first, Index last);

/// The map whose matrix is the transpose.
[[nodiscard]] Superoperator transposed(const Superoperator& map);

/// An upper bound on the largest singular value, close to that of the entries' moduli.
[[nodiscard]] double norm_bound(const RealSparseMatrix& matrix);

/// A looser bound on the same norm, and an estimate of the matrix's entries, without building it.
[[nodiscard]] double norm_bound(const Superoperator& map, const Layout& layout);
[[nodiscard]] double entry_estimate(const Superoperator& map, const Layout& layout);

}  // namespace qestim::detail
