#pragma once

#include "core/limits/subspaces.hpp"
#include "core/numerics/linear_limits.hpp"

namespace qestim::detail {

/// The kets that a varied probe may be: those of a subspace whose mean of an operator is within a
/// budget. A ket's coordinates are its entries in an orthonormal basis of the subspace.
class ProbeRegion {
 public:
  /// Every ket.
  explicit ProbeRegion(Index dimension) : size_(dimension) {}
  /// Those that some orthonormal columns span.
  explicit ProbeRegion(const SparseMatrix& basis);

  /// Returns the least mean of `op` in the subspace. Unless that is within the budget, to
  /// rounding, it leaves no coordinates.
  double limit_mean(const SparseMatrix& op, double at_most);

  /// Of the coordinates.
  [[nodiscard]] Index size() const { return size_; }
  [[nodiscard]] bool is_subspace() const { return basis_.size() > 0; }
  [[nodiscard]] bool has_budget() const { return excess_.size() > 0; }

  /// Both take each column.
  [[nodiscard]] Matrix kets_of(Matrix coordinates) const;
  [[nodiscard]] Matrix coordinates_of(Matrix kets) const;

  /// Whether a ket or a density matrix lies in the subspace, and within the budget, to rounding.
  [[nodiscard]] bool admits(const Matrix& state) const;

  /// Leaves coordinates of any length that are within the budget as they are, and moves others onto
  /// its edge.
  void confine(Vector& coordinates) const;
  /// Appends the budget's row, for real and imaginary parts in turn that start at `first`.
  void linearise(const Vector& coordinates, int first, LinearLimits& rows) const;

  /// Its ket with the largest mean of `reward`. Among many coordinates it is only the best of a
  /// Krylov space, and so no worse than `start`, which must be one of its kets.
  [[nodiscard]] Vector best_ket(const KetMap& reward, const Vector& start) const;

 private:
  void narrow(const SparseMatrix& basis);

  Index size_;
  /// Both are empty for the whole space.
  SparseMatrix basis_;
  SparseMatrix adjoint_basis_;
  /// The operator less the budget, in coordinates; its lowest ket; and the size of their terms.
  SparseMatrix excess_;
  Vector cheapest_;
  double budget_scale_ = 0;
};

}  // namespace qestim::detail
