#pragma once

#include <memory>

#include "core/dynamics/propagator.hpp"
#include "core/dynamics/stepper.hpp"

namespace qestim::detail {

/// The part of a course's tolerance that one step of a back end's ODE solver may take.
inline constexpr double kOdeStepShare = 1e-2;

/// Applies a product of exponentials to one large state. `exponents` has a row per term of the
/// generator and a column per piece, and holds each term's coefficient.
class Engine {
 public:
  /// Replaces the final state by the derivative of f by it.
  using Turn = std::function<void(RealJet&)>;

  /// An evolution for an ODE solver, in stretches on which the generator is smooth.
  struct Course {
    /// Stretch k runs from entry k to entry k + 1.
    std::vector<double> edges;
    double longest_step;
    double tolerance;
    /// Writes each term's coefficient.
    std::function<void(Index stretch, double time, std::span<double>)> coefficients;
  };

  virtual ~Engine() = default;

  virtual void forward(const RealMatrix& exponents, RealJet& state) = 0;
  /// Leaves the derivative of f by the first state in `state`. Returns that by `exponents`, or
  /// nothing unless `by_exponents`.
  virtual RealMatrix differentiate(const RealMatrix& exponents, RealJet& state, const Turn& turn,
                                   bool by_exponents) = 0;
};

/// An engine whose state lives in other processes as well, and which has its own ODE solver.
class SharedEngine : public Engine {
 public:
  virtual void integrate(const Engine::Course& course, RealJet& state) = 0;
  /// The absolute error of its exponentials beyond rounding.
  [[nodiscard]] virtual double truncation() const = 0;
};

/// The seam behind which a distributed library stands. Its callers see whole states.
class Backend {
 public:
  virtual ~Backend() = default;

  [[nodiscard]] virtual std::unique_ptr<SharedEngine> open(const Generator& generator) = 0;
  /// The eigenvector of the largest eigenvalue of a Hermitian matrix, searched from `guess`.
  [[nodiscard]] virtual Vector leading_eigenvector(const Matrix& matrix, const Vector& guess) = 0;
};

}  // namespace qestim::detail
