#pragma once

#include "core/bounds/sdp.hpp"
#include "core/information/eigenframe.hpp"
#include "core/information/precision.hpp"

// With Z_ab = Tr(rho X_a X_b), the Holevo bound is the least Tr(W Re Z) + |sqrt W Im Z sqrt W|_1
// over observables with Tr(X_a d_b rho) = delta_ab. For it as a semidefinite programme see
// Albarelli, Friel and Datta, Phys. Rev. Lett. 123, 200503 (2019); for the Nagaoka-Hayashi bound,
// Conlon, Suzuki, Lam and Assad, npj Quantum Inf. 7, 110 (2021). The gap between a feasible point
// and the dual bounds the error.

namespace qestim::detail {

/// A solution of an EstimatorProblem, in its units.
struct Estimators {
  /// Modes x observables.
  Matrix modes;
  /// The Lagrange multiplier K, which makes the cost sum_ab Tr(K_ba B_a' B_b) with
  /// B_a = Y_a sqrt(rho). Its blocks are numbers for the Holevo bound, else rank x rank.
  Matrix multiplier;
  double lower = 0;
  double upper = std::numeric_limits<double>::infinity();

  [[nodiscard]] bool converged() const { return upper - lower <= kLargestGap * lower; }
};

/// What the Holevo and Nagaoka-Hayashi bounds share: both minimise a cost over locally unbiased
/// observables. Here that problem is reduced to the state's support and freed of all units.
///
/// With W = R R', the observables are Y = R' X, one for each of W's rank, and their weight is the
/// identity. The unknowns are recombined to make the Fisher matrix the identity. An observable is
/// a vector of modes, sqrt(l_i + l_j) Y_ij for i > j and sqrt(l_i) Y_ii, so that its variance is
/// its squared norm. It is unbiased if Re(modes^T conj(slopes)) = targets.
class EstimatorProblem {
 public:
  /// An entry of the lower triangle, in the eigenbasis; its row lies in the support. Observables
  /// need none between two blocks.
  struct Mode {
    std::size_t frame;
    Index row;
    Index column;
    /// The matrix entry of a mode of size 1.
    double unit;
  };

  EstimatorProblem(const StateJet& state, const RealMatrix& weight, Division division);

  /// False where a lost unknown has weight; nothing else is then defined.
  [[nodiscard]] bool is_finite() const { return std::isfinite(scale_); }
  /// Tr W F^-1, the unit of the costs.
  [[nodiscard]] double scale() const { return scale_; }

  [[nodiscard]] const std::vector<Eigenframe>& frames() const { return frames_.all; }
  [[nodiscard]] Index rank() const { return frames_.rank(); }
  [[nodiscard]] const std::vector<Mode>& modes() const { return modes_; }
  /// Modes x unknowns, orthonormal as real vectors.
  [[nodiscard]] const Matrix& slopes() const { return slopes_; }
  /// Observables x unknowns, of norm 1.
  [[nodiscard]] const RealMatrix& targets() const { return targets_; }

  /// The gradient of the bound, which is that of the Lagrangian at the solution.
  void differentiate(const Estimators& best, const StateJet& state, StateJet& gradient);

 private:
  void list_modes(Index unknowns);
  /// Its block in one frame; and that times the root of the state, on the support.
  [[nodiscard]] Matrix observable(const Vector& modes, std::size_t frame) const;
  [[nodiscard]] Matrix factor_of(const Matrix& op, std::size_t frame) const;

  Eigenframes frames_;
  std::vector<Mode> modes_;
  /// Where those of each frame begin, and where the last end.
  std::vector<Index> first_modes_;
  Matrix slopes_;
  /// The user's unknowns x the recombined ones.
  RealMatrix whitening_;
  RealMatrix targets_;
  double scale_ = 0;
};

/// By Newton's method on the concave dual, and as a programme if that leaves a gap.
[[nodiscard]] Estimators solve_holevo(const EstimatorProblem& problem);
[[nodiscard]] Estimators solve_nagaoka_hayashi(const EstimatorProblem& problem);

[[nodiscard]] Estimators holevo_by_newton(const EstimatorProblem& problem);
/// Both throw RunError if the programme is too large.
[[nodiscard]] Estimators holevo_by_sdp(const EstimatorProblem& problem);
[[nodiscard]] Estimators nagaoka_hayashi_by_sdp(const EstimatorProblem& problem);

}  // namespace qestim::detail
