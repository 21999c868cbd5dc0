#include "core/expressions/numbers.hpp"

#include <algorithm>
#include <cmath>

namespace qestim::detail::formula {
namespace {

std::vector<Complex> flat_jet(const Number& a, std::size_t width) {
  std::vector<Complex> jet(width);
  jet[0] = a.value;
  std::ranges::copy(a.derivatives, jet.begin() + 1);
  return jet;
}

bool is_finite_number(Complex z) { return std::isfinite(z.real()) && std::isfinite(z.imag()); }

/// The chain rule would give sqrt(x^2) the derivative 0 at x = 0, where it has none.
bool is_at_cusp(Operation operation, const Number& a, const Number& b) {
  if (a.value != 0.0 || a.derivatives.empty()) return false;
  if (operation == Operation::kAbs || operation == Operation::kStep) {
    return std::ranges::any_of(a.derivatives, [](Complex z) { return z != 0.0; });
  }
  return operation == Operation::kSqrt ||
         (operation == Operation::kPower && b.value.real() > 0 && b.value.real() < 1);
}

}  // namespace

Number NumberAlgebra::on_coefficients(Operation operation, const Number& a, const Number& b,
                                      Tape::Step factor) const {
  const std::size_t width = a.derivatives.empty() && b.derivatives.empty() ? 1 : unknowns_ + 1;
  std::vector<Complex> jet(width);
  apply_to_jets(operation, flat_jet(a, width).data(), flat_jet(b, width).data(), jet);
  if (!is_finite_number(jet[0])) {
    throw Fault(operation == Operation::kStep  ? "'step' and 'box' need real numbers"
                : operation == Operation::kErf ? "'erf' needs a real number"
                                               : "a value is not finite");
  }
  if (!std::ranges::all_of(jet, is_finite_number) || is_at_cusp(operation, a, b)) {
    throw Fault("a function has no derivative at the true values of the unknowns");
  }
  Number result{jet[0], {jet.begin() + 1, jet.end()}, factor};
  return result.is_zero() ? Number{} : result;
}

Number NumberAlgebra::on_wholes(Operation operation, const Number& a, const Number& b) {
  if (!a.is_timed() && !b.is_timed()) return on_coefficients(operation, a, b, Tape::kNone);
  const Tape::Step first = record(a);
  return {1, {}, tape_.operation(operation, first, record(b))};
}

Number NumberAlgebra::add(const Number& a, const Number& b) {
  if (a.is_zero()) return b;
  if (b.is_zero()) return a;
  if (a.factor == b.factor) return on_coefficients(Operation::kAdd, a, b, a.factor);
  return on_wholes(Operation::kAdd, a, b);
}

Number NumberAlgebra::multiply(const Number& a, const Number& b) {
  if (a.is_zero() || b.is_zero()) return {};
  return on_coefficients(Operation::kMultiply, a, b, multiply_factors(a.factor, b.factor));
}

Number NumberAlgebra::divide(const Number& a, const Number& b) {
  if (b.value == 0.0) throw Fault("division by zero");
  if (a.is_zero()) return {};
  if (!b.is_timed()) return on_coefficients(Operation::kDivide, a, b, a.factor);
  const Tape::Step numerator = record({1, {}, a.factor});
  return on_coefficients(Operation::kDivide, a, b,
                         tape_.operation(Operation::kDivide, numerator, b.factor));
}

Number NumberAlgebra::power(const Number& a, const Number& b) {
  return on_wholes(Operation::kPower, a, b);
}

Number NumberAlgebra::apply(Operation operation, const Number& a) {
  if (operation != Operation::kConjugate) return on_wholes(operation, a, a);
  return on_coefficients(operation, a, a, conjugate_factor(a.factor));
}

Number NumberAlgebra::box(const Number& x, const Number& from, const Number& to) {
  const auto has_reached = [&](const Number& edge) {
    return apply(Operation::kStep, add(x, multiply({-1}, edge)));
  };
  const Number has_begun = has_reached(from);
  return multiply(has_begun, add({1}, multiply({-1}, has_reached(to))));
}

Tape::Step NumberAlgebra::multiply_factors(Tape::Step a, Tape::Step b) {
  if (a == Tape::kNone) return b;
  return b == Tape::kNone ? a : tape_.operation(Operation::kMultiply, a, b);
}

Tape::Step NumberAlgebra::conjugate_factor(Tape::Step a) {
  return a == Tape::kNone || a == Tape::kTime ? a : tape_.operation(Operation::kConjugate, a, a);
}

bool NumberAlgebra::is_steady(Tape::Step factor) const {
  const Holds holds = tape_.holds(factor);
  return holds.values && !holds.time;
}

std::pair<Number, Number> NumberAlgebra::split_at_point(const Number& a) {
  if (!is_steady(a.factor)) return {a, {}};
  if (tape_.shifts_in(a.factor) > 0) return {{}, a};
  const auto [jet, shift] = tape_.split_at_point(a.factor);
  Number here{jet[0], {jet.begin() + 1, jet.end()}};
  if (std::ranges::all_of(here.derivatives, [](Complex z) { return z == 0.0; })) {
    here.derivatives.clear();
  }
  return {multiply({a.value, a.derivatives}, here),
          shift == Tape::kNone ? Number{} : Number{a.value, a.derivatives, shift}};
}

Tape::Step NumberAlgebra::record(const Number& a) {
  if (a.is_timed() && a.value == 1.0 && a.derivatives.empty()) return a.factor;
  return multiply_factors(tape_.constant(flat_jet(a, unknowns_ + 1)), a.factor);
}

}  // namespace qestim::detail::formula
