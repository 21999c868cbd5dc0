#pragma once

#include <functional>
#include "core/generator/layout.hpp"
#include "core/kernels/chunk_kernel.hpp"
#include "core/steppers/faber.hpp"

namespace qestim::detail {

/// Products with the block generator [[L, 0], [dL, L]] or with its transpose, on vectors in a form
/// of its own, of which each process holds a part. Every call is collective.
class JetProduct {
 public:
  virtual ~JetProduct() = default;

  /// It must not outlive this one.
  [[nodiscard]] virtual std::unique_ptr<JetProduct> transposed() = 0;
  /// A bound on the numerical range of each term.
  [[nodiscard]] virtual std::vector<NumericalRange> ranges() = 0;

  /// The first process alone has the jet. `load` takes it away from there.
  [[nodiscard]] virtual RealVector load(RealJet& jet) const = 0;
  virtual void unload(RealVector vector, RealJet& jet) const = 0;

  virtual void set_coefficients(const RealVector& coefficients) = 0;
  /// Brings up to date whatever a product reads of a vector beside the numbers that it computes.
  virtual void refresh(RealVector& vector) const = 0;
  virtual void recur(const Recurrence& step) const = 0;

  /// Adds to this process's share of the derivative of left' A right by the coefficients, where
  /// `left` is a vector of `transposed()`. The second returns that sum, and starts anew.
  virtual void add_slopes(const JetProduct& back, const RealVector& left,
                          const RealVector& right) = 0;
  [[nodiscard]] virtual RealVector take_slopes() = 0;
};

/// Faber series of a product on one vector.
class FaberRecurrence {
 public:
  explicit FaberRecurrence(JetProduct& own) : product(own) {}

  /// One step of the series on `state`, by Clenshaw's rule. `visit(k, b)` sees the partial sum of
  /// the terms from k on, for each k from the degree down to 1.
  void apply(const FaberSeries& series,
             const std::function<void(int, const RealVector&)>& visit = {});
  /// Takes back that step.
  void undo() { state.swap(newer_); }
  /// F_k on `terms[0]` for every k below the degree, each refreshed.
  void expand(const FaberSeries& series, std::vector<RealVector>& terms);
  /// Leaves it without any memory.
  [[nodiscard]] RealVector take_state();

  JetProduct& product;
  RealVector state;

 private:
  /// out = W in - older_weight * flatness * older + base_weight * base.
  void recur(const FaberSeries& series, int older_weight, RealVector& in, const RealVector& older,
             double base_weight, const RealVector& base, RealVector& out) const;

  RealVector newer_;
  RealVector older_;
};

}  // namespace qestim::detail
