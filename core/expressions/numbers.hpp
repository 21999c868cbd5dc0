#pragma once

#include "core/expressions/tape.hpp"

namespace qestim::detail::formula {

/// A coefficient, times a function of time if it has a `factor`.
struct Number {
  Complex value = 0;
  /// Empty if no unknown enters the coefficient.
  std::vector<Complex> derivatives = {};
  Tape::Step factor = Tape::kNone;

  [[nodiscard]] bool is_timed() const { return factor != Tape::kNone; }
  [[nodiscard]] bool is_zero() const { return value == 0.0 && derivatives.empty(); }
};

/// Arithmetic on numbers with their derivatives. Throws Fault where either does not exist.
class NumberAlgebra {
 public:
  explicit NumberAlgebra(std::size_t unknowns) : unknowns_(unknowns), tape_(unknowns) {}

  [[nodiscard]] std::size_t unknowns() const { return unknowns_; }
  [[nodiscard]] Tape& tape() { return tape_; }
  [[nodiscard]] const Tape& tape() const { return tape_; }

  [[nodiscard]] Number add(const Number& a, const Number& b);
  [[nodiscard]] Number multiply(const Number& a, const Number& b);
  [[nodiscard]] Number divide(const Number& a, const Number& b);
  [[nodiscard]] Number power(const Number& a, const Number& b);
  /// For the operations on one number.
  [[nodiscard]] Number apply(Operation operation, const Number& a);

  [[nodiscard]] Number real_part(const Number& a) {
    return multiply({0.5}, add(a, apply(Operation::kConjugate, a)));
  }

  /// 1 where from <= x < to, and 0 elsewhere.
  [[nodiscard]] Number box(const Number& x, const Number& from, const Number& to);

  [[nodiscard]] Tape::Step multiply_factors(Tape::Step a, Tape::Step b);
  [[nodiscard]] Tape::Step conjugate_factor(Tape::Step a);
  /// The whole number, coefficient included, as one step.
  [[nodiscard]] Tape::Step record(const Number& a);

  /// Whether it has a factor that holds movable values and no time.
  [[nodiscard]] bool is_steady(Tape::Step factor) const;
  /// For such a number: what it is at the tape's point, and what is to be added near there.
  [[nodiscard]] std::pair<Number, Number> split_at_point(const Number& a);

 private:
  [[nodiscard]] Number on_coefficients(Operation operation, const Number& a, const Number& b,
                                       Tape::Step factor) const;
  [[nodiscard]] Number on_wholes(Operation operation, const Number& a, const Number& b);

  std::size_t unknowns_;
  Tape tape_;
};

}  // namespace qestim::detail::formula
