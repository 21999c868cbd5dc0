#pragma once

#include "core/expressions/tape.hpp"

// Bounds on what a function of time does over a whole stretch, carried through its formula. This is
// affine arithmetic with time as its one variable (de Figueiredo and Stolfi, Numer. Algorithms 37,
// 147 (2004)): the linear part is exact, so its bounds tighten with the square of the length.
//
// Each function has a radius within which it is close to a polynomial of low degree: a radian or
// so for sin and exp, half the distance to a pole or branch point for the others. A result whose
// argument stays within that is calm, and so are its derivatives by the unknowns, which share its
// singular points. Any other result is rough, and only its size is bounded.

namespace qestim::detail::formula {

/// The values e^scale (middle + slope s + r), as s runs from -1 to 1 along the stretch. The real
/// and the imaginary part of r are at most those of `rest`.
struct Enclosure {
  /// Stands for an infinite logarithm, and may be added to itself.
  static constexpr double kFar = 1e300;

  Complex middle = 0;
  Complex slope = 0;
  Complex rest = 0;
  double scale = 0;
  /// Bounds on the logarithm of the modulus, which hold also where the others are of no use.
  double low = -kFar;
  double high = kFar;
  bool is_rough = false;
  /// Whether it depends on an unknown, so that it matters even where it is zero.
  bool varies = false;

  [[nodiscard]] static Enclosure line(Complex middle, Complex slope = 0, Complex rest = 0);

  /// How far it gets from its middle, without the scale.
  [[nodiscard]] double radius() const;
  [[nodiscard]] bool is_constant() const { return slope == 0.0 && rest == 0.0; }
  [[nodiscard]] bool is_real() const {
    return middle.imag() == 0 && slope.imag() == 0 && rest.imag() == 0;
  }
  [[nodiscard]] bool may_change_sign() const;
};

/// How an operation is to be taken on a stretch.
struct Reading {
  /// Whether an oscillation is only bounded, and does not count as rough.
  bool ignores_wave = false;
  /// For abs and step, whose argument keeps its sign there.
  bool is_negative = false;
  /// Takes each exponential at modulus 1, to find how large a result can be.
  bool ignores_decay = false;
  /// Whether a pole is only bounded, and does not count as rough.
  bool ignores_pole = false;
};

/// An operation on one number ignores `b`.
[[nodiscard]] Enclosure enclose(Operation operation, const Enclosure& a, const Enclosure& b,
                                const Reading& reading);

}  // namespace qestim::detail::formula
