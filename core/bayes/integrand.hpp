#pragma once

#include "core/bayes/grid_bounds.hpp"
#include "core/bayes/grid_walk.hpp"

// The parts of one pass over a grid.

namespace qestim::detail {

/// One vector that holds every matrix being integrated: first the terms of a point, and in the end
/// their integrals over the normalised prior.
class Ledger {
 public:
  template <class Scalar>
  struct Slot {
    Index start = 0;
    Index rows = 0;
    Index cols = 0;

    /// Whether it has been reserved.
    explicit operator bool() const { return rows > 0; }
  };

  /// Checkpoints know the matrix by `name`.
  template <class Scalar>
  [[nodiscard]] Slot<Scalar> reserve(const std::string& name, Index rows, Index cols) {
    const Slot<Scalar> slot{values_.size(), rows, cols};
    values_.setZero(slot.start + rows * cols * (std::is_same_v<Scalar, Complex> ? 2 : 1));
    columns_[name] = {slot.start, values_.size() - slot.start};
    return slot;
  }

  template <class Scalar>
  [[nodiscard]] auto operator[](Slot<Scalar> slot) {
    return Eigen::Map<Eigen::Matrix<Scalar, Eigen::Dynamic, Eigen::Dynamic>>(
        reinterpret_cast<Scalar*>(values_.data() + slot.start), slot.rows, slot.cols);
  }

  [[nodiscard]] RealVector& values() { return values_; }
  [[nodiscard]] const std::map<std::string, Stretch>& columns() const { return columns_; }

 private:
  RealVector values_;
  std::map<std::string, Stretch> columns_;
};

/// What is known at one grid point before its state is looked at.
struct GridPoint {
  Index number = 0;
  double density = 0;
  /// The density times the quadrature weight.
  double mass = 0;
  /// From the middle of the grid, so that a narrow grid far from zero loses no digits.
  RealVector offset;
  /// d ln p; zero where p is.
  RealVector score;
  RealVector bias;
  /// I + d bias.
  RealMatrix gain;
};

/// The integrals that need no states.
struct PriorIntegrals {
  /// Of the density as it was given.
  double mass = 0;
  RealVector middle;
  /// Of the offset, and of its square.
  RealVector first_moment;
  RealMatrix second_moment;
  RealMatrix information;
  RealMatrix gain;
  RealMatrix squared_bias;
};

/// What the integrands of a pass share.
struct GridPass {
  const Grid& grid;
  const BayesRequest& request;
  const Team& team;
  StateFamily& family;
  Ledger ledger = {};
  /// These three are for the end of the pass.
  PriorIntegrals prior = {};
  BayesFindings findings = {};
  const GridWalk* walk = nullptr;

  /// Does nothing if no such quantity was asked for.
  void report(BayesQuantity::Kind kind, Fisher fisher, const Matrix& value);
  void report(BayesQuantity::Kind kind, Fisher fisher, double value);
  /// Such as "bqfim, qvtb".
  [[nodiscard]] std::string names_of(std::initializer_list<BayesQuantity::Kind> kinds,
                                     Fisher fisher) const;
};

/// The work for some related quantities.
class Integrand {
 public:
  virtual ~Integrand() = default;

  /// Writes a point's terms to the ledger, which is zero. Points come in any order.
  virtual void add(const GridPoint& point, const StateJet& state) = 0;
  /// Saves what it has noted beside the ledger, or takes in what another has.
  virtual void keep(const Archive& archive) = 0;
  /// Reports from the ledger's integrals. Collective.
  virtual void finish() = 0;
};

/// `pass` must outlive each.
[[nodiscard]] std::unique_ptr<Integrand> make_fisher_integrand(GridPass& pass, Fisher fisher);
[[nodiscard]] std::unique_ptr<Integrand> make_cost_integrand(GridPass& pass);
[[nodiscard]] std::unique_ptr<Integrand> make_ziv_zakai_integrand(GridPass& pass);

/// The least of the integral of p ((1 + b')^2 / F + b^2) over all biases b.
struct BiasedBound {
  double value;
  /// Whether half as many points give nearly the same.
  bool is_resolved;
};
[[nodiscard]] BiasedBound optimal_biased_bound(const RealVector& points, const RealVector& density,
                                               const RealVector& fisher);

}  // namespace qestim::detail
