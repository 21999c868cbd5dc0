#include "core/expressions/tape.hpp"
#include "core/expressions/tape_function.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <numbers>

namespace qestim::detail::formula {
namespace {

constexpr std::size_t kLongestTape = 1'000'000;

/// A function's value, and its slope by each argument.
struct Slopes {
  Complex value;
  Complex by_a = 0;
  Complex by_b = 0;
};

/// Puts a real number above the branch cut, whatever the sign of its imaginary zero.
Complex above_cut(Complex z) { return z.imag() == 0 ? Complex(z.real(), 0.0) : z; }

/// Real numbers stay real in both, even where one is infinite.
Complex quotient(Complex a, Complex b) {
  if (b.imag() != 0) return a / b;
  return a.imag() == 0 ? a.real() / b.real() : a / b.real();
}

Complex product_of(Complex a, Complex b) {
  return a.imag() == 0 && b.imag() == 0 ? a.real() * b.real() : a * b;
}

/// Real powers stay real and whole powers stay exact, which exp(b log a) would not give.
Complex power_of(Complex a, Complex b) {
  if (b.imag() != 0) return std::pow(above_cut(a), b);
  const bool whole = b.real() == std::round(b.real());
  if (a.imag() == 0 && (whole || a.real() >= 0)) return std::pow(a.real(), b.real());
  if (!whole || std::abs(b.real()) > 1e9) return std::pow(above_cut(a), b.real());
  Complex result = 1;
  for (auto count = long(std::abs(b.real())); count > 0; count /= 2, a *= a) {
    if (count % 2 == 1) result *= a;
  }
  return b.real() < 0 ? quotient(1, result) : result;
}

Slopes power_slopes(Complex a, Complex b, bool with_slopes, bool b_varies) {
  if (b == 2.0 && !b_varies) return {product_of(a, a), 2.0 * a};
  const Complex value = power_of(a, b);
  if (!with_slopes) return {value};
  return {value, b == 0.0 ? 0.0 : b * power_of(a, b - 1.0),
          value == 0.0 || !b_varies ? 0.0 : value * std::log(above_cut(a))};
}

template <class Number>
Slopes smooth_slopes(Operation operation, Number a) {
  if (operation == Operation::kSin) return {std::sin(a), std::cos(a)};
  if (operation == Operation::kCos) return {std::cos(a), -std::sin(a)};
  if (operation == Operation::kExp) {
    const Number value = std::exp(a);
    return {value, value};
  }
  const bool circular = operation == Operation::kTan;
  const Number secant = 1.0 / (circular ? std::cos(a) : std::cosh(a));
  return {circular ? std::tan(a) : std::tanh(a), secant * secant};
}

template <class Number>
Slopes inverse_slopes(Operation operation, Number a) {
  if (operation == Operation::kAtan) return {std::atan(a), 1.0 / (1.0 + a * a)};
  const Number slope = 1.0 / (std::sqrt(1.0 - a) * std::sqrt(1.0 + a));
  return operation == Operation::kAsin ? Slopes{std::asin(a), slope} : Slopes{std::acos(a), -slope};
}

Slopes slopes_of(Operation operation, Complex a, std::span<const Complex> b_jet) {
  const Complex b = b_jet[0];
  switch (operation) {
    case Operation::kAdd:
      return {a + b, 1, 1};
    case Operation::kMultiply:
      return {product_of(a, b), b, a};
    case Operation::kDivide:
      return {quotient(a, b), quotient(1, b), -quotient(quotient(a, b), b)};
    case Operation::kPower:
      return power_slopes(
          a, b, b_jet.size() > 1,
          std::ranges::any_of(b_jet.subspan(1), [](Complex z) { return z != 0.0; }));
    case Operation::kLog:
      return {std::log(above_cut(a)), quotient(1, a)};
    case Operation::kSqrt: {
      const Complex root = std::sqrt(above_cut(a));
      return {root, quotient(0.5, root)};
    }
    case Operation::kAsin:
    case Operation::kAcos:
    case Operation::kAtan:
      return a.imag() == 0 && (std::abs(a.real()) <= 1 || operation == Operation::kAtan)
                 ? inverse_slopes(operation, a.real())
                 : inverse_slopes(operation, a);
    case Operation::kErf:
      if (!(std::abs(a.imag()) <= 1e-12 * std::abs(a.real()))) return {NAN};
      return {std::erf(a.real()), 2 * std::numbers::inv_sqrtpi * std::exp(-a.real() * a.real())};
    case Operation::kAbs:
      return {std::abs(a), a == 0.0 ? 0.0 : std::conj(a) / std::abs(a)};
    case Operation::kStep:
      // A complex number has no sign.
      if (!(std::abs(a.imag()) <= 1e-12 * std::abs(a.real()))) return {NAN};
      return {a.real() >= 0 ? 1.0 : 0.0};
    case Operation::kConjugate:
      return {std::conj(a), 1};
    default:
      return a.imag() == 0 ? smooth_slopes(operation, a.real()) : smooth_slopes(operation, a);
  }
}

/// What a drive mostly consists of, without the slopes. Returns false for anything else.
bool apply_to_reals(Operation operation, const Complex& a, const Complex& b, Complex& result) {
  if (a.imag() != 0 || b.imag() != 0) return false;
  const double x = a.real();
  if (operation == Operation::kMultiply) {
    result = x * b.real();
  } else if (operation == Operation::kAdd) {
    result = x + b.real();
  } else if (operation == Operation::kPower && b.real() == 2) {
    result = x * x;
  } else if (operation == Operation::kCos || operation == Operation::kSin) {
    result = operation == Operation::kCos ? std::cos(x) : std::sin(x);
  } else if (operation == Operation::kExp) {
    result = std::exp(x);
  } else {
    return false;
  }
  return true;
}

bool is_finite_entry(Complex z) { return std::isfinite(z.real()) && std::isfinite(z.imag()); }

/// Of a function that is not linear, at an argument of zero.
bool has_cusp(Operation operation, std::span<const Complex> a, Complex b) {
  if (operation == Operation::kAbs || operation == Operation::kStep) {
    return std::ranges::any_of(a, [](Complex z) { return z != 0.0; });
  }
  return operation == Operation::kSqrt ||
         (operation == Operation::kPower && b.real() > 0 && b.real() < 1);
}

/// The powers of e to take out of an operation's arguments, and the one that its result then lacks.
struct Exponents {
  double of_a = 0;
  double of_b = 0;
  double of_result = 0;
};

Exponents split_exponents(Operation operation, double a, double b, std::span<const Complex> b_jet) {
  const auto is_zero = [](Complex z) { return z == 0.0; };
  switch (operation) {
    case Operation::kAdd:
      return {std::max(a, b), std::max(a, b), std::max(a, b)};
    case Operation::kMultiply:
      return {a, b, a + b};
    case Operation::kDivide:
      return {a, b, a - b};
    case Operation::kPower:
      if (b_jet[0].imag() != 0 || !std::ranges::all_of(b_jet.subspan(1), is_zero)) return {};
      return {a, 0, a * b_jet[0].real()};
    case Operation::kSqrt:
      return {a, a, a / 2};
    case Operation::kLog:
    case Operation::kStep:
      return {a, a, 0};
    case Operation::kAbs:
    case Operation::kConjugate:
      return {a, a, a};
    default:
      return {};
  }
}

}  // namespace

void apply_to_jets(Operation operation, const Complex* a, const Complex* b,
                   std::span<Complex> result) {
  const Slopes slopes = slopes_of(operation, a[0], {b, result.size()});
  const bool binary = operation <= Operation::kPower;
  result[0] = slopes.value;
  for (std::size_t k = 1; k < result.size(); ++k) {
    Complex derivative = a[k] == 0.0 || operation == Operation::kStep ? 0.0 : slopes.by_a * a[k];
    if (binary && b[k] != 0.0) {
      // The square of a large denominator would underflow.
      const bool is_faint = operation == Operation::kDivide &&
                            std::abs(slopes.by_b.real()) + std::abs(slopes.by_b.imag()) < 1e-290;
      derivative = sum_of_slopes(
          derivative, is_faint ? -slopes.value * quotient(b[k], b[0]) : slopes.by_b * b[k]);
    }
    if (operation == Operation::kAbs) derivative = derivative.real();
    result[k] = operation == Operation::kConjugate ? std::conj(derivative) : derivative;
  }
}

Tape::Tape(std::size_t unknowns) : unknowns_(unknowns), records_(1) {
  records_[kTime].timed = true;
}

Tape::Step Tape::append(Record record) {
  if (records_.size() >= kLongestTape) {
    throw Fault(fmt::format("the terms that contain t need more than {} operations", kLongestTape));
  }
  records_.push_back(std::move(record));
  return Step(records_.size() - 1);
}

Tape::Step Tape::constant(std::vector<Complex> jet) {
  jet.resize(unknowns_ + 1);
  std::vector<double> key;
  for (const Complex z : jet) key.insert(key.end(), {z.real(), z.imag()});
  if (const auto known = constants_.find(key); known != constants_.end()) return known->second;
  Record record;
  record.varies = std::any_of(jet.begin() + 1, jet.end(), [](Complex z) { return z != 0.0; });
  record.constant = std::move(jet);
  return constants_[key] = append(std::move(record));
}

Tape::Step Tape::operation(Operation operation, Step a, Step b) {
  if (operation <= Operation::kMultiply && b < a) std::swap(a, b);
  const std::tuple key{operation, a, b};
  if (const auto known = operations_.find(key); known != operations_.end()) return known->second;
  // A step in time moves with the unknowns, but has no slope.
  const bool is_edge = operation == Operation::kStep && needs_time(a);
  const bool varies = !is_edge && (records_[a].varies || records_[b].varies);
  Record record{operation, a, b, varies, needs_time(a) || needs_time(b)};
  record.has_values = records_[a].has_values || records_[b].has_values;
  record.is_varied = records_[a].is_varied || records_[b].is_varied;
  if (operation == Operation::kMultiply) record.shifts = shifts_in(a) + shifts_in(b);
  if (operation == Operation::kConjugate) record.shifts = shifts_in(a);
  return operations_[key] = append(std::move(record));
}

Tape::Step Tape::external(TimeFunction function, Step pace, ExternalSlopes slopes) {
  Record record;
  for (const Step input : slopes.inputs) {
    record.has_values = record.has_values || records_[input].has_values;
    record.is_varied = record.is_varied || records_[input].is_varied;
  }
  record.slopes = std::move(slopes);
  record.timed = needs_time(pace);
  record.pace = pace;
  record.varies = true;
  record.external = std::move(function);
  return append(std::move(record));
}

Tape::Step Tape::variable(std::size_t index) {
  point_->resize(std::max(point_->size(), index + 1));
  Record record;
  record.varies = unknowns_ > 0;
  record.constant.resize(unknowns_ + 1);
  if (record.varies) record.constant[1 + index] = 1;
  record.variable = int(index);
  return append(std::move(record));
}

void Tape::allow_movables(std::vector<double> values, std::size_t varied) {
  *point_ = std::move(values);
  varied_ = varied;
  allows_movables_ = true;
}

Tape::Step Tape::movable(std::size_t index) {
  Record record;
  record.variable = int(index);
  record.has_values = true;
  record.is_varied = index < varied_;
  return append(std::move(record));
}

Tape::Step Tape::frozen(Step step) {
  if (!records_[step].varies) return step;
  Record record = records_[operation(Operation::kAdd, step, constant({0}))];
  record.varies = false;
  return append(std::move(record));
}

Holds Tape::holds(Step step) const {
  if (step == kNone) return {.time = false};
  return {records_[step].timed, records_[step].has_values, records_[step].is_varied};
}

std::pair<std::vector<Complex>, Tape::Step> Tape::split_at_point(Step step) {
  is_local_ = true;
  Routine alone = routine({&step, 1});
  (void)alone.run(0);
  if (!alone.is_finite()) throw Fault("a value is not finite");
  const std::vector<Complex> jet(alone.jet(0).begin(), alone.jet(0).end());
  if (!records_[step].is_varied) return {jet, kNone};
  std::vector<Complex> opposite = jet;
  for (Complex& z : opposite) z = -z;
  const Step shift = operation(Operation::kAdd, step, constant(std::move(opposite)));
  records_[shift].shifts = 1;
  return {jet, shift};
}

std::set<Tape::Step, std::greater<>> Tape::needed_by(std::span<const Step> outputs) const {
  // Inserting below the current element leaves the walk down the set valid.
  std::set<Step, std::greater<>> needed(outputs.begin(), outputs.end());
  needed.insert(kTime);
  for (const Step step : needed) {
    if (records_[step].a != kNone) needed.insert({records_[step].a, records_[step].b});
    needed.insert(records_[step].slopes.inputs.begin(), records_[step].slopes.inputs.end());
  }
  return needed;
}

Routine Tape::routine(std::span<const Step> outputs) const {
  const auto needed = needed_by(outputs);
  Routine routine;
  routine.width_ = unknowns_ + 1;
  routine.point_ = point_;
  std::vector<Complex>& registers = routine.registers_;
  std::map<Step, std::size_t> address;
  for (auto step = needed.rbegin(); step != needed.rend(); ++step) {
    const Record& record = records_[*step];
    const std::size_t here = address[*step] = registers.size();
    registers.insert(registers.end(), record.constant.begin(), record.constant.end());
    registers.resize(here + routine.width_);
    if (record.variable >= 0) routine.variables_.emplace_back(here, record.variable);
    if (record.external) {
      routine.externals_.emplace_back(here, record.external);
      for (int& input : routine.external_slopes_.emplace_back(record.slopes).inputs) {
        input = int(address[input]);
      }
    }
    routine.register_holds_.push_back(holds(*step));
    if (record.a == kNone) continue;
    routine.instructions_.push_back({record.operation, address[record.a], address[record.b], here,
                                     record.varies ? routine.width_ : 1});
  }
  routine.holds_.time = false;
  for (const Step step : outputs) {
    routine.outputs_.push_back(address[step]);
    const Holds own = holds(step);
    const Holds all = routine.holds_;
    routine.holds_ = {all.time || own.time, all.values || own.values, all.varied || own.varied};
  }
  return routine;
}

TimeFunction Tape::compile(Step last, const Position& position) const {
  std::vector<Step> watched{last};
  for (const Step step : needed_by({&last, 1})) {
    const Step pace = records_[step].pace;
    if (pace != kNone && std::ranges::count(watched, pace) == 0) watched.push_back(pace);
  }
  return TimeFunction(std::make_shared<TapeFunction>(routine({&last, 1}), routine(watched),
                                                     records_[last].timed, position));
}

bool Routine::run(double time) {
  Complex* const data = registers_.data();
  data[0] = time;
  for (const auto& [target, index] : variables_) data[target] = (*point_)[index];
  for (const auto& [target, function] : externals_) {
    const ScalarJet jet = function(time);
    data[target] = jet.value;
    std::ranges::copy(jet.derivatives, data + target + 1);
  }
  bool is_smooth = true;
  for (const Instruction& step : instructions_) {
    if (step.width == 1 &&
        apply_to_reals(step.operation, data[step.a], data[step.b], data[step.result]))
      continue;
    apply_to_jets(step.operation, data + step.a, data + step.b, {data + step.result, step.width});
    if (data[step.a] == 0.0 && step.width > 1 &&
        has_cusp(step.operation, {data + step.a, step.width}, data[step.b])) {
      is_smooth = false;
    }
  }
  if (!is_finite()) run_with_exponents();
  return is_smooth;
}

void Routine::run_with_exponents() {
  std::vector<double> exponents(registers_.size());
  const auto jet_at = [&](std::size_t address, double exponent) {
    const auto first = registers_.begin() + std::ptrdiff_t(address);
    std::vector<Complex> jet(first, first + std::ptrdiff_t(width_));
    for (Complex& z : jet) z = z == 0.0 ? z : z * std::exp(exponents[address] - exponent);
    return jet;
  };
  for (const auto& [operation, a, b, result, width] : instructions_) {
    const Exponents split = split_exponents(operation, exponents[a], exponents[b], jet_at(b, 0));
    std::vector<Complex> first = jet_at(a, split.of_a);
    exponents[result] = operation == Operation::kExp ? first[0].real() : split.of_result;
    if (operation == Operation::kExp) first[0].real(0);
    apply_to_jets(operation, first.data(), jet_at(b, split.of_b).data(),
                  {&registers_[result], width});
    if (operation == Operation::kLog) registers_[result] += split.of_a;
  }
  for (const Instruction& step : instructions_) {
    std::ranges::copy(jet_at(step.result, 0), &registers_[step.result]);
  }
}

bool Routine::is_finite() const {
  for (std::size_t k = 0; k < outputs_.size(); ++k) {
    if (!std::ranges::all_of(jet(k), is_finite_entry)) return false;
  }
  return true;
}

}  // namespace qestim::detail::formula
