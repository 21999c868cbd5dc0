// A routine run backwards. Its numbers are jets, so the slope of each operation is a jet as well,
// and that gives the mixed derivatives by an unknown and a value. One sweep serves all values.

#include <algorithm>
#include <cmath>
#include <numbers>

#include "core/expressions/tape.hpp"

namespace qestim::detail::formula {
namespace {

bool is_followed_back(const Holds& holds) { return holds.time || holds.varied; }

}  // namespace

void Routine::find_partial(const Instruction& step, bool by_second) {
  using enum Operation;
  const std::size_t width = step.width;
  partial_.assign(3 * width, 0);
  const std::span<Complex> out(partial_.data(), width);
  const std::span<Complex> spare(partial_.data() + width, width);
  Complex* const constant = partial_.data() + 2 * width;
  const Complex* const a = &registers_[step.a];
  const Complex* const b = &registers_[step.b];
  const Complex* const y = &registers_[step.result];
  const auto number = [&](double value) {
    constant[0] = value;
    return constant;
  };
  const auto apply = [](Operation operation, const Complex* first, const Complex* second,
                        std::span<Complex> result) {
    apply_to_jets(operation, first, second, result);
    return result.data();
  };
  const auto negate = [](std::span<Complex> jet) {
    for (Complex& z : jet) z = -z;
  };
  switch (step.operation) {
    case kAdd:
    case kConjugate:
      out[0] = 1;
      return;
    case kMultiply:
      std::copy_n(by_second ? a : b, width, out.begin());
      return;
    case kDivide:
      // As in 1 / (1 + exp(x)) for a large x.
      if (std::isinf(std::abs(b[0]))) return;
      apply(kDivide, by_second ? y : number(1), b, out);
      if (by_second) negate(out);
      return;
    case kPower:
      if (by_second ? y[0] == 0.0 : b[0] == 0.0) return;
      if (by_second) return void(apply(kMultiply, y, apply(kLog, a, a, spare), out));
      apply(kMultiply, b, apply(kPower, a, apply(kAdd, b, number(-1), out), spare), out);
      return;
    case kSin:
      apply(kCos, a, a, out);
      return;
    case kCos:
      apply(kSin, a, a, out);
      return negate(out);
    case kTan:
    case kTanh:
      apply(kMultiply, y, y, out);
      if (step.operation == kTanh) negate(out);
      out[0] += 1;
      return;
    case kAsin:
    case kAcos:
      apply(step.operation == kAsin ? kCos : kSin, y, y, spare);
      apply(kDivide, number(step.operation == kAsin ? 1 : -1), spare.data(), out);
      return;
    case kAtan:
      apply(kMultiply, a, a, spare)[0] += 1;
      apply(kDivide, number(1), spare.data(), out);
      return;
    case kErf:
      apply(kMultiply, a, a, out);
      negate(out);
      apply(kMultiply, number(2 * std::numbers::inv_sqrtpi), apply(kExp, out.data(), a, spare),
            out);
      return;
    case kExp:
      std::copy_n(y, width, out.begin());
      return;
    case kLog:
      apply(kDivide, number(1), a, out);
      return;
    case kSqrt:
      apply(kDivide, number(0.5), y, out);
      return;
    case kAbs:
      if (y[0] != 0.0) apply(kDivide, apply(kConjugate, a, a, spare), y, out);
      return;
    case kStep:
      return;
  }
}

void Routine::step_back(const Instruction& step) {
  const std::span<Complex> by_result(&slopes_[step.result], step.width);
  // Zero times the infinite slope of a root at zero is no zero: the caller is to see that.
  const bool may_be_steep =
      step.operation == Operation::kSqrt || step.operation == Operation::kPower;
  if (!may_be_steep && std::ranges::all_of(by_result, [](Complex z) { return z == 0.0; })) return;
  for (Complex& z : by_result) {
    if (step.operation == Operation::kAbs) z = z.real();
    if (step.operation == Operation::kConjugate) z = std::conj(z);
  }
  for (const bool by_second : {false, true}) {
    const std::size_t operand = by_second ? step.b : step.a;
    if (by_second && step.operation > Operation::kPower) return;
    if (!is_followed_back(register_holds_[operand / width_])) continue;
    find_partial(step, by_second);
    add_product_slope(by_result, partial_, {&slopes_[operand], step.width});
  }
}

void Routine::step_back(std::size_t external) {
  const std::span<const Complex> by_result(&slopes_[externals_[external].first], width_);
  const auto& [inputs, slope] = external_slopes_[external];
  for (std::size_t k = 0; k < inputs.size(); ++k) {
    if (!is_followed_back(register_holds_[inputs[k] / width_])) continue;
    const ScalarJet jet = slope(registers_[0].real(), k);
    partial_.assign(width_, 0);
    partial_[0] = jet.value;
    std::ranges::copy(jet.derivatives, partial_.begin() + 1);
    add_product_slope(by_result, partial_, {&slopes_[inputs[k]], width_});
  }
}

double Routine::sweep_back(std::span<double> by_values) {
  std::size_t external = externals_.size();
  const auto pass_externals_above = [&](std::size_t address) {
    while (external > 0 && externals_[external - 1].first > address) step_back(--external);
  };
  for (auto step = instructions_.rbegin(); step != instructions_.rend(); ++step) {
    pass_externals_above(step->result);
    step_back(*step);
  }
  pass_externals_above(0);
  for (const auto& [address, index] : variables_) {
    if (register_holds_[address / width_].varied) by_values[index] += slopes_[address].real();
  }
  return slopes_[0].real();
}

double Routine::pull_back(std::span<const Complex> by_outputs, std::span<double> by_values) {
  slopes_.assign(registers_.size(), 0);
  for (std::size_t k = 0; k < by_outputs.size(); ++k) {
    slopes_[outputs_[k / width_] + k % width_] += by_outputs[k];
  }
  return sweep_back(by_values);
}

}  // namespace qestim::detail::formula
