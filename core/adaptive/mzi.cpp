#include "core/adaptive/mzi.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>

#include "core/information/precision.hpp"
#include "core/numerics/linalg.hpp"
#include "core/numerics/products.hpp"

namespace qestim::detail {
namespace {

/// Columns whose projectors sum to `state`.
Matrix kets_of_mixture(const Matrix& state) {
  if (state.cols() == 1) return state;
  const Spectrum<Matrix> spectrum = hermitian_spectrum(state);
  const Index rank = (spectrum.values.array() > kRounding * double(state.rows())).count();
  const RealVector shares = spectrum.values.tail(rank) / spectrum.values.tail(rank).sum();
  return spectrum.vectors.rightCols(rank) * shares.cwiseSqrt().asDiagonal();
}

}  // namespace

MziProbe berry_wiseman_probe(Index photons) {
  Matrix ket(photons + 1, 1);
  for (Index m = 0; m <= photons; ++m)
    ket(m, 0) = std::sin(double(m + 1) * std::numbers::pi / double(photons + 2));
  return {ket.normalized()};
}

// The beam splitter is (-i)^m exp(i pi/4 (a'b + b'a)). Its binomial sums would cancel badly.
MziProbe probe_from_inputs(const Matrix& state) {
  const Index photons = state.rows() - 1;
  RealMatrix hopping = RealMatrix::Zero(photons + 1, photons + 1);
  for (Index k = 0; k < photons; ++k)
    hopping(k + 1, k) = std::sqrt(double((k + 1) * (photons - k)));
  const Matrix modes = symmetric_spectrum(hopping).vectors.cast<Complex>();
  Matrix kets = adjoint_times(modes, kets_of_mixture(state));
  for (Index k = 0; k <= photons; ++k) {
    kets.row(k) *= std::polar(1.0, std::numbers::pi / 4 * double((2 * k - photons) % 8));
  }
  kets = times(modes, kets);
  constexpr std::array<Complex, 4> kPowersOfMinusI = {{{1, 0}, {0, -1}, {-1, 0}, {0, 1}}};
  for (Index m = 0; m <= photons; ++m) kets.row(m) *= kPowersOfMinusI.at(m % 4);
  return {kets};
}

Complex PhaseRule::moment(Index order) const {
  Complex sum = 0;
  for (Index j = 0; j < points.size(); ++j) {
    sum += weights[j] * std::polar(1.0, double(order) * points[j]);
  }
  return sum;
}

double PhaseRule::bits_over(const RealVector& prior) const {
  double bits = 0;
  for (Index j = 0; j < prior.size(); ++j) {
    // A rule may have a negative weight; the posterior's then is too.
    if (weights[j] != 0) bits += weights[j] * std::log2(weights[j] / prior[j]);
  }
  return bits;
}

PhaseRule flat_circle(Index count) {
  PhaseRule rule{RealVector(count), RealVector::Constant(count, 1 / double(count))};
  for (Index j = 0; j < count; ++j)
    rule.points[j] = std::numbers::pi * double(2 * j - count) / double(count);
  return rule;
}

Index fine_circle_size(Index photons) { return std::max<Index>(2048, 8 * (photons + 1)); }

double holevo_variance(double sharpness) {
  if (sharpness <= 16 * kRounding) return std::numeric_limits<double>::infinity();
  return std::max(0.0, 1 / (sharpness * sharpness) - 1);
}

}  // namespace qestim::detail
