#pragma once

#include <span>

#include "core/operators/operator.hpp"

// With R the inverse of H - E away from the ground state, a change V of the Hamiltonian changes
// that state by -R V psi. Its quantum Fisher information is 4 |R V psi|^2, four times the fidelity
// susceptibility: Zanardi, Paris and Campos Venuti, Phys. Rev. A 78, 042105 (2008).

namespace qestim::detail {

/// The lowest level of one Hamiltonian.
class GroundSolver {
 public:
  virtual ~GroundSolver() = default;

  /// R times a vector that is orthogonal to the ket. Throws RunError if it does not converge.
  [[nodiscard]] virtual Vector invert(const Vector& source) = 0;

  Vector ket;
  /// To the next level.
  double gap = 0;
  /// The gap, over the norm of the Hamiltonian, below which it cannot tell two levels apart.
  double resolution = 0;
};

/// What finds the ground states that are too large for a dense matrix.
class GroundBackend {
 public:
  virtual ~GroundBackend() = default;

  /// Throws RunError if it does not converge. The result must not outlive this.
  [[nodiscard]] virtual std::unique_ptr<GroundSolver> open_ground(const Operator& hamiltonian) = 0;
};

struct GroundFigures {
  double energy = 0;
  double gap = 0;
  /// The largest of |H psi - E psi| / |H| and of the same for each response.
  double residual = 0;
  /// About the error of the ket that this leaves.
  double error = 0;
};

/// A ket and its derivative by each unknown.
using KetJet = std::vector<Vector>;

/// The ground state of a Hamiltonian that depends on the unknowns. The kets are not normalised, but
/// scaled so that the first of their largest entries is 1, which also fixes their phase.
class GroundState {
 public:
  /// `backend` may be null, and `hamiltonian` must outlive it. Throws InputError if the level is
  /// degenerate, and RunError where a solver fails.
  GroundState(const OperatorJet& hamiltonian, GroundBackend* backend);

  /// Of H + s `direction`: the slope of the jet by s.
  [[nodiscard]] KetJet slope(const OperatorJet& direction);
  /// It comes last, as it takes the kets away.
  [[nodiscard]] KetJet take_jet();
  [[nodiscard]] const GroundFigures& figures() const { return figures_; }

 private:
  /// -R `source`, checked.
  [[nodiscard]] Vector respond(Vector source);

  const OperatorJet& hamiltonian_;
  double norm_;
  std::unique_ptr<GroundSolver> solver_;
  GroundFigures figures_;
  /// Orthogonal to the ket.
  std::vector<Vector> derivatives_;
  std::vector<double> energy_slopes_;
  Index pivot_ = 0;
};

}  // namespace qestim::detail
