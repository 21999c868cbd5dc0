#pragma once

#include <string>

#include "core/steppers/exponential_action.hpp"

namespace qestim::detail {

/// What a leader tells its group to do next.
struct Order {
  enum class Kind {
    kOpen,
    kClose,
    kForward,
    kBackward,
    kGradient,
    kIntegrate,
    kGround,
    kRespond,
    kOpenSteady,
    kPrepare,
    kSolve,
    kSolveTransposed,
    kSumsOfBlocks,
    kSumsOfMatrix,
    kDismiss
  };

  Kind kind = Kind::kDismiss;
  /// The DistributedAction, GroundSolver or SteadySolver that it concerns.
  std::int64_t action = 0;
  /// To open one.
  Layout layout = Layout();
  std::vector<Generator::Term> terms{};
  /// As in SolverOptions; for sums, the noise of the state.
  double negligible = 0;
  /// To propagate. The ODE's function stays with the leader. For sums, `exponents` is the rounding
  /// of each derivative, and `layout` has the size of the state.
  RealMatrix exponents{};
  OdeProblem ode{};
  /// For a ground state.
  Operator hamiltonian{};

  [[nodiscard]] std::string to_bytes() const;
  [[nodiscard]] static Order from_bytes(const std::string& bytes);
};

}  // namespace qestim::detail
