#pragma once

#include "core/model/movable.hpp"
#include "core/solvers/solver_options.hpp"
#include "core/solvers/stage.hpp"
#include "core/steppers/steady_solver.hpp"

// The steady state solves L x = 0 with trace 1, and its derivative L x_a = -L_a x with trace 0. One
// factorisation serves all of those, and their adjoints.

namespace qestim::detail {

/// A constant generator at the values and the amplitudes of one shot.
class ConstantGenerator {
 public:
  /// `model` must outlive it, and so must the hierarchy unless it is null.
  ConstantGenerator(const Model& model, const Layout& layout, const Hierarchy* hierarchy);

  [[nodiscard]] const Generator& generator() const { return generator_; }
  [[nodiscard]] const std::vector<RealTerm>& terms() const { return terms_; }
  [[nodiscard]] const RealVector& coefficients() const { return coefficients_; }
  [[nodiscard]] double norm() const;

  /// The model must stand at the shot's values.
  void set(std::span<const double> pulse);
  /// By L, for order 0, or by its derivative.
  [[nodiscard]] RealVector times(Index order, const RealVector& x,
                                 bool is_transposed = false) const;
  /// Notes that f has the part y' L x, or the same with a derivative of L.
  void add_slope(Index order, const RealVector& y, const RealVector& x);
  /// Hands on what has been noted since `set`. Either place may be empty.
  void pull_back(std::span<double> by_pulse, std::span<double> by_values) const;

 private:
  Generator generator_;
  std::vector<RealTerm> terms_;
  std::vector<double> factors_;
  RealVector amplitudes_;
  RealVector coefficients_;
  RealVector by_coefficients_;
};

struct SteadyFigures {
  std::string method;
  /// The largest |L x - b| / (|L| |x|) among the solutions.
  double residual = 0;
  /// The relative size of the last correction to any of them.
  double error = 0;
};

/// The steady state of a master equation in one layout.
class SteadySystem {
 public:
  /// As for its generator.
  SteadySystem(const Model& model, const Layout& layout, const Hierarchy* hierarchy,
               const SolverOptions& options);

  [[nodiscard]] const Layout& layout() const { return generator.generator().layout(); }
  [[nodiscard]] const SteadyFigures& figures() const { return figures_; }
  /// t, with t' x the trace.
  [[nodiscard]] const RealVector& trace() const { return trace_; }

  /// With its derivatives. Throws InvalidValues where it is not unique, and RunError where a solver
  /// has not converged.
  [[nodiscard]] RealJet find(std::span<const double> pulse);

  // These two follow `find`.

  /// x with L x = b, where both have no trace; or the adjoint of that.
  [[nodiscard]] RealVector solve(const RealVector& b, bool is_transposed = false);
  /// Notes the slopes in `generator`.
  void pull_back(const RealJet& state, const RealJet& costate);

  ConstantGenerator generator;

 private:
  void require_unique();
  [[nodiscard]] RealVector solve_roughly(const RealVector& b, bool is_transposed);

  std::unique_ptr<SteadySolver> solver_;
  RealVector trace_;
  double border_ = 0;
  SteadyFigures figures_;
};

}  // namespace qestim::detail
