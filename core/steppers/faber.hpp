#pragma once

#include <cstddef>
#include <vector>

// The series is that of Huisinga, Pesce, Kosloff and Saalfrank, J. Chem. Phys. 110, 5538 (1999);
// for its error see Beckermann and Reichel, SIAM J. Numer. Anal. 47, 3849 (2009).

namespace qestim::detail {

/// A rectangle of the complex plane that holds x' A x for every unit vector x.
struct NumericalRange {
  double lowest = 0;
  double highest = 0;
  /// The largest imaginary part, of either sign.
  double height = 0;

  /// Becomes the range of A + factor * B, given B's.
  void add(double factor, const NumericalRange& other);
};

/// exp(A) as `repeats` equal steps, each a series in the Faber polynomials of an ellipse around the
/// numerical range: with W = (A / repeats - centre) / radius, F_0 = 1, F_1 = W,
/// F_2 = W F_1 - 2 flatness and F_(k+1) = W F_k - flatness F_(k-1).
///
/// An oscillation takes about one term a radian, and a decay the square root of that, where a
/// Taylor series takes seven. By Crouzeix's theorem the error on the ellipse bounds that for any
/// such A, normal or not.
struct FaberSeries {
  std::ptrdiff_t repeats = 1;
  double centre = 0;
  double radius = 0;
  double flatness = 0;
  std::vector<double> coefficients;

  [[nodiscard]] int degree() const { return static_cast<int>(coefficients.size()) - 1; }
  [[nodiscard]] double products() const { return static_cast<double>(repeats) * degree(); }
};

/// The series with the fewest products that is exact to rounding, derivatives included.
/// `most_degree` is at least 32.
[[nodiscard]] FaberSeries faber_series(const NumericalRange& range, int most_degree);

}  // namespace qestim::detail
