#include "core/expressions/enclosure.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>

namespace qestim::detail::formula {
namespace {

constexpr double kFar = Enclosure::kFar;
/// For sin, cos and exp: the stretch then holds less than half a period.
constexpr double kCalmRadius = 1.5;
/// Beyond this exponent a number would overflow within a few products.
constexpr double kLargeExponent = 100;
/// The highest whole power that is multiplied out, and is calm even where its base is zero.
constexpr double kMostFactors = 16;

Complex part_sizes(Complex z) { return {std::abs(z.real()), std::abs(z.imag())}; }

/// Bounds on the parts of a product, from those on the parts of its factors.
Complex product_sizes(Complex a, Complex b) {
  return {a.real() * b.real() + a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real()};
}

double modulus(Complex z) { return z.imag() == 0 ? std::abs(z.real()) : std::abs(z); }

Complex reach_of(const Enclosure& a) { return part_sizes(a.slope) + a.rest; }

/// One of which only the size is known.
Enclosure within(double low, double high, bool is_real) {
  high = std::isnan(high) ? kFar : std::clamp(high, -kFar, kFar);
  return {0, 0, {1, is_real ? 0.0 : 1.0}, high, std::max(-kFar, low), high, true};
}

/// Makes the two kinds of bound agree.
Enclosure settled(Enclosure a) {
  const double size = modulus(a.middle);
  const double radius = a.radius();
  if (!std::isfinite(size + radius)) return within(a.low, a.high, a.is_real());
  a.scale = std::clamp(a.scale, -kFar, kFar);
  a.high = std::clamp(std::min(a.high, a.scale + std::log(size + radius)), -kFar, kFar);
  if (size > radius) a.low = std::max(a.low, a.scale + std::log(size - radius));
  a.low = std::clamp(a.low, -kFar, kFar);
  return a;
}

Enclosure at_scale(Enclosure a, double scale) {
  if (a.scale == scale) return a;
  const double factor = std::exp(a.scale - scale);
  for (Complex* const part : {&a.middle, &a.slope, &a.rest}) {
    *part = {part->real() == 0 ? 0 : part->real() * factor,
             part->imag() == 0 ? 0 : part->imag() * factor};
  }
  a.scale = scale;
  return a;
}

bool is_zero(const Enclosure& a) { return a.middle == 0.0 && a.is_constant(); }

Enclosure sum_of(const Enclosure& first, const Enclosure& second) {
  if (is_zero(first) || is_zero(second)) return is_zero(first) ? second : first;
  const double scale = std::max(first.scale, second.scale);
  const Enclosure a = at_scale(first, scale);
  const Enclosure b = at_scale(second, scale);
  Enclosure sum{a.middle + b.middle, a.slope + b.slope, a.rest + b.rest, scale};
  // What rounding swallows is no feature.
  constexpr double kRounding = std::numeric_limits<double>::epsilon() / 4;
  if (sum.middle == 0.0 && sum.radius() <= kRounding * modulus(a.middle)) sum.slope = sum.rest = 0;
  const auto& [small, large] = a.high < b.high ? std::tie(a, b) : std::tie(b, a);
  sum.high = large.high + std::log1p(std::exp(small.high - large.high));
  if (small.high < large.low) sum.low = large.low + std::log1p(-std::exp(small.high - large.low));
  return settled(sum);
}

Enclosure product_of_two(const Enclosure& a, const Enclosure& b) {
  if (is_zero(a) || is_zero(b)) return Enclosure::line(0);
  const Complex rest = product_sizes(part_sizes(a.middle), b.rest) +
                       product_sizes(part_sizes(b.middle), a.rest) +
                       product_sizes(reach_of(a), reach_of(b));
  return settled({a.middle * b.middle, a.middle * b.slope + a.slope * b.middle, rest,
                  a.scale + b.scale, a.low + b.low, a.high + b.high});
}

/// Taylor's formula for a function with this value and slope at the middle of `a`, where `bend`
/// bounds its second derivative times the square of the radius.
Enclosure expanded(const Enclosure& a, Complex value, Complex slope, double bend) {
  const bool is_real = a.is_real() && value.imag() == 0 && slope.imag() == 0;
  return {value, slope * a.slope,
          product_sizes(part_sizes(slope), a.rest) + Complex(bend, is_real ? 0 : bend) / 2.0};
}

/// An operation's value and slope.
std::array<Complex, 2> tangent(Operation operation, Complex at, Complex b = 0) {
  std::array<Complex, 2> result{};
  apply_to_jets(operation, std::array<Complex, 2>{at, 1}.data(),
                std::array<Complex, 2>{b, 0}.data(), result);
  return result;
}

/// The radius as a share of the distance to zero; infinite where it reaches a branch cut too.
double spread_of(const Enclosure& a, bool has_cut) {
  const bool crosses_cut = has_cut && !a.is_real() && a.middle.real() < 0 &&
                           std::abs(a.middle.imag()) <= reach_of(a).imag();
  return crosses_cut ? HUGE_VAL : a.radius() / modulus(a.middle);
}

Enclosure power_of_one(const Enclosure& a, double power) {
  const bool is_whole = power == std::round(power);
  if (is_whole && power >= 0 && power <= kMostFactors) {
    Enclosure result = power == 0 ? Enclosure::line(1) : a;
    for (int factor = 1; factor < int(power); ++factor) result = product_of_two(result, a);
    return result;
  }
  if (is_zero(a) && power > 0) return a;
  const double low = power * (power > 0 ? a.low : a.high);
  const double high = power * (power > 0 ? a.high : a.low);
  const double spread = spread_of(a, !is_whole);
  if (!(spread * std::max(2.0, std::abs(power)) <= 1))
    return within(low, high, is_whole && a.is_real());
  // The modulus goes into the scale, as its power may overflow.
  const Enclosure unit = at_scale(a, a.scale + std::log(modulus(a.middle)));
  const auto [value, slope] = tangent(Operation::kPower, unit.middle, power);
  Enclosure result =
      expanded(unit, value, slope, 8 * std::abs(power * (power - 1)) * spread * spread);
  result.scale = power * unit.scale;
  result.low = low;
  result.high = high;
  return std::abs(result.scale) < kLargeExponent ? settled(at_scale(result, 0)) : settled(result);
}

Enclosure logarithm_of(const Enclosure& a) {
  const double spread = spread_of(a, true);
  if (!(spread <= 0.5)) return within(-kFar, std::log(4 + std::max(-a.low, a.high)), false);
  const auto [value, slope] = tangent(Operation::kLog, a.middle);
  return settled(expanded(a, value + a.scale, slope, 4 * spread * spread));
}

Enclosure exponential_of(const Enclosure& a, const Reading& reading) {
  const double level = reading.ignores_decay ? 0 : a.middle.real();
  const Complex reach = reach_of(a);
  const double radius = a.radius();
  const bool is_real = a.is_real();
  if (!(radius <= kCalmRadius)) {
    Enclosure result = within(level - reach.real(), level + reach.real(), is_real);
    result.is_rough = !reading.ignores_wave || !(reach.real() <= kCalmRadius);
    return result;
  }
  const double scale = std::abs(level) < kLargeExponent ? 0 : level;
  const Complex value = std::polar(std::exp(level - scale), a.middle.imag());
  Enclosure result =
      expanded(a, value, value, modulus(value) * std::exp(reach.real()) * radius * radius);
  result.scale = scale;
  result.low = level - reach.real();
  result.high = level + reach.real();
  return settled(result);
}

Enclosure wave_of(Operation operation, const Enclosure& a, const Reading& reading) {
  const double height = std::abs(a.middle.imag()) + reach_of(a).imag();
  const double radius = a.radius();
  if (!(radius <= kCalmRadius)) {
    Enclosure result = within(-kFar, height, a.is_real());
    result.is_rough = !reading.ignores_wave || !(reach_of(a).imag() <= kCalmRadius);
    return result;
  }
  const auto [value, slope] = tangent(operation, a.middle);
  Enclosure result = expanded(a, value, slope, std::exp(height) * radius * radius);
  result.high = height;
  return settled(result);
}

/// tan and tanh, whose poles are about |cos| or |cosh| away.
Enclosure tangent_of(Operation operation, const Enclosure& a) {
  // From here on tanh is 1 to rounding.
  constexpr double kSaturated = 20;
  const bool is_bounded = operation == Operation::kTanh;
  if (is_bounded && std::abs(a.middle.real()) - reach_of(a).real() > kSaturated) {
    return Enclosure::line(std::copysign(1.0, a.middle.real()));
  }
  const auto [value, slope] = tangent(operation, a.middle);
  const double radius = a.radius();
  if (!(radius * std::max(1.0, std::sqrt(modulus(slope))) <= 0.5)) {
    return within(-kFar, is_bounded && a.is_real() ? 0 : kFar, a.is_real());
  }
  return settled(
      expanded(a, value, slope, 16 * modulus(slope) * (1 + modulus(value)) * radius * radius));
}

/// asin, acos and atan, which are calm away from their branch points, and erf.
Enclosure arc_of(Operation operation, const Enclosure& a) {
  // From here on erf is 1 to rounding.
  constexpr double kSaturated = 6;
  const bool is_erf = operation == Operation::kErf;
  if (is_erf && std::abs(a.middle.real()) - reach_of(a).real() > kSaturated) {
    return Enclosure::line(std::copysign(1.0, a.middle.real()));
  }
  const Complex branch = operation == Operation::kAtan ? Complex(0, 1) : 1;
  const double room = is_erf ? 1 : std::min(modulus(a.middle - branch), modulus(a.middle + branch));
  const auto [value, slope] = tangent(operation, a.middle);
  const double radius = a.radius();
  if (radius == 0) return Enclosure::line(value);
  if (!(radius <= room / 2)) {
    const bool is_real = a.is_real() && (is_erf || operation == Operation::kAtan);
    return within(-kFar, is_real ? 0.5 : kFar, is_real);
  }
  return settled(
      expanded(a, value, slope, (is_erf ? 1 : 8 * modulus(slope) / room) * radius * radius));
}

Enclosure conjugate_of(Enclosure a) {
  a.middle = std::conj(a.middle);
  a.slope = std::conj(a.slope);
  return a;
}

Enclosure modulus_of(const Enclosure& a, const Reading& reading) {
  if (a.is_real()) return reading.is_negative ? product_of_two(a, Enclosure::line(-1)) : a;
  if (a.high - a.low < 1e-12) return Enclosure::line(std::exp(a.high));
  Enclosure square = product_of_two(a, conjugate_of(a));
  for (Complex* const part : {&square.middle, &square.slope, &square.rest}) part->imag(0);
  return power_of_one(square, 0.5);
}

/// Rough only if the operation makes it so.
Enclosure result_of(Operation operation, const Enclosure& a, const Enclosure& b,
                    const Reading& reading) {
  switch (operation) {
    case Operation::kAdd:
      return sum_of(a, b);
    case Operation::kMultiply:
      return product_of_two(a, b);
    case Operation::kDivide: {
      const Enclosure inverse = power_of_one(b, -1);
      Enclosure quotient = product_of_two(a, inverse);
      quotient.is_rough = !reading.ignores_pole && (quotient.is_rough || inverse.is_rough);
      return quotient;
    }
    case Operation::kPower: {
      const Enclosure power = at_scale(b, 0);
      if (power.is_constant() && power.is_real()) {
        Enclosure result = power_of_one(a, power.middle.real());
        result.is_rough = result.is_rough && !(reading.ignores_pole && power.middle.real() < 0);
        return result;
      }
      const Enclosure logarithm = logarithm_of(a);
      Enclosure result = exponential_of(at_scale(product_of_two(logarithm, b), 0), reading);
      result.is_rough = result.is_rough || logarithm.is_rough;
      return result;
    }
    case Operation::kSin:
    case Operation::kCos:
      return wave_of(operation, at_scale(a, 0), reading);
    case Operation::kTan:
    case Operation::kTanh:
      return tangent_of(operation, at_scale(a, 0));
    case Operation::kAsin:
    case Operation::kAcos:
    case Operation::kAtan:
    case Operation::kErf:
      return arc_of(operation, at_scale(a, 0));
    case Operation::kExp:
      return exponential_of(at_scale(a, 0), reading);
    case Operation::kLog:
      return logarithm_of(a);
    case Operation::kSqrt:
      return power_of_one(a, 0.5);
    case Operation::kAbs:
      return modulus_of(a, reading);
    case Operation::kStep:
      return Enclosure::line(reading.is_negative ? 0 : 1);
    case Operation::kConjugate:
      return conjugate_of(a);
  }
  return within(-kFar, kFar, false);
}

}  // namespace

Enclosure Enclosure::line(Complex middle, Complex slope, Complex rest) {
  return settled({middle, slope, rest});
}

double Enclosure::radius() const { return modulus(reach_of(*this)); }

bool Enclosure::may_change_sign() const {
  const double reach = reach_of(*this).real();
  return !(is_real() && low > -kFar / 2) && reach > 0 && !(std::abs(middle.real()) > reach);
}

Enclosure enclose(Operation operation, const Enclosure& a, const Enclosure& b,
                  const Reading& reading) {
  const auto is_off = [](const Enclosure& x) { return is_zero(x) && !x.varies && !x.is_rough; };
  // A pulse that is switched off has no features, whatever its formula does meanwhile.
  if (operation == Operation::kMultiply && (is_off(a) || is_off(b))) return Enclosure::line(0);
  if (operation == Operation::kDivide && is_off(a)) return a;
  Enclosure result = result_of(operation, a, b, reading);
  const bool is_flat = operation == Operation::kStep ||
                       ((operation == Operation::kTanh || operation == Operation::kErf) &&
                        result.is_constant() && !a.is_constant());
  result.is_rough = !is_flat && (result.is_rough || a.is_rough || b.is_rough);
  result.varies = !is_flat && (a.varies || b.varies);
  return result;
}

}  // namespace qestim::detail::formula
