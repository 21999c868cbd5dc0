#pragma once

#include <memory>

#include "core/states/ground.hpp"
#include "core/states/sld_sums.hpp"
#include "core/steppers/steady_solver.hpp"
#include "core/steppers/stepper.hpp"

namespace qestim::detail {

/// The part of an ODE problem's tolerance that one step of a back end's ODE solver may take.
inline constexpr double kOdeStepShare = 1e-2;

/// An evolution for an ODE solver, in stretches on which the generator is calm.
struct OdeProblem {
  /// Stretch k runs from entry k to entry k + 1.
  std::vector<double> edges;

  double tolerance;
  /// Writes each term's coefficient.
  std::function<void(Index stretch, double time, std::span<double>)> coefficients;
};

/// Applies a product of exponentials to one large state. `exponents` has a row per term of the
/// generator and a column per piece, and holds each term's coefficient.
class ExponentialAction {
 public:
  /// Replaces the final state by the derivative of f by it.
  using ToCostate = std::function<void(RealJet&)>;

  virtual ~ExponentialAction() = default;

  virtual FoundError forward(const RealMatrix& exponents, RealJet& state) = 0;
  /// Leaves the derivative of f by the first state in `state`. Returns that by `exponents`, or
  /// nothing unless `by_exponents`.
  virtual RealMatrix differentiate(const RealMatrix& exponents, RealJet& state,
                                   const ToCostate& to_costate, bool by_exponents) = 0;
};

/// For a state that lives in other processes as well. It has its own ODE solver.
class DistributedAction : public ExponentialAction {
 public:
  virtual void integrate(const OdeProblem& ode, RealJet& state) = 0;
  /// The absolute error of its exponentials beyond rounding.
  [[nodiscard]] virtual double truncation() const = 0;
};

/// The seam behind which a distributed library stands. Its callers see whole states.
class Backend : public GroundBackend, public SldBackend {
 public:
  [[nodiscard]] virtual std::unique_ptr<SteadySolver> open_steady(const Generator& generator) = 0;
  /// `negligible` is as in SolverOptions.
  [[nodiscard]] virtual std::unique_ptr<DistributedAction> open(const Generator& generator,
                                                                double negligible) = 0;
  /// The eigenvector of the largest eigenvalue of a Hermitian matrix, searched from `guess`.
  [[nodiscard]] virtual Vector leading_eigenvector(const Matrix& matrix, const Vector& guess) = 0;
};

}  // namespace qestim::detail
