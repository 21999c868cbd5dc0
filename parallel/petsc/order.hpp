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
    kDismiss
  };

  Kind kind = Kind::kDismiss;
  /// The DistributedAction, GroundSolver or SteadySolver that it concerns.
  std::int64_t action = 0;
  /// To open one.
  Layout layout{};
  std::vector<Generator::Term> terms{};
  /// To propagate. The ODE's function stays with the leader.
  RealMatrix exponents{};
  OdeProblem ode{};
  /// For a ground state.
  Operator hamiltonian{};

  [[nodiscard]] std::string to_bytes() const;
  [[nodiscard]] static Order from_bytes(const std::string& bytes);
};

}  // namespace qestim::detail
