#include "core/operators/kets.hpp"

#include <algorithm>
#include <cmath>

#include "core/operators/site_operators.hpp"

namespace qestim::detail {
namespace {

/// Builds sizes from the ratio of each to the one before, outwards from the largest, because
/// factorials and powers overflow long before their quotients do.
template <class Ratio>
RealVector sizes_around_peak(Index levels, double peak_estimate, const Ratio& ratio) {
  const auto peak = Index(std::min(peak_estimate, double(levels - 1)));
  RealVector sizes(levels);
  sizes[peak] = 1;
  for (Index k = peak + 1; k < levels; ++k) sizes[k] = sizes[k - 1] * ratio(double(k));
  for (Index k = peak; k > 0; --k) sizes[k - 1] = sizes[k] / ratio(double(k));
  return sizes;
}

double sign_of_power(double base, Index exponent) { return base < 0 && exponent % 2 == 1 ? -1 : 1; }

}  // namespace

KetWithSlopes coherent_spin_ket(Index levels, double theta, double phi) {
  const double c = std::cos(theta / 2);
  const double s = std::sin(theta / 2);
  const RealVector sizes = sizes_around_peak(levels, double(levels) * s * s, [&](double k) {
                             return std::sqrt((double(levels) - k) / k) * std::abs(s / c);
                           }).normalized();
  Vector ket(levels);
  Vector by_phi(levels);
  for (Index k = 0; k < levels; ++k) {
    const double sign = sign_of_power(c, levels - 1 - k) * sign_of_power(s, k);
    ket[k] = sign * std::polar(sizes[k], double(k) * phi);
    by_phi[k] = Complex(0, double(k)) * ket[k];
  }
  const Vector lowered = site_operator(SiteOperator::kJm, levels) * ket;
  const Vector raised = site_operator(SiteOperator::kJp, levels) * ket;
  const Vector by_theta = std::polar(0.5, phi) * lowered - std::polar(0.5, -phi) * raised;
  return {ket, {by_theta, by_phi}};
}

KetWithSlopes unnormalised_coherent_ket(Index levels, Complex alpha) {
  const RealVector sizes = sizes_around_peak(
      levels, std::norm(alpha), [&](double k) { return std::abs(alpha) / std::sqrt(k); });
  Vector ket(levels);
  Vector slope = Vector::Zero(levels);
  for (Index k = 0; k < levels; ++k) {
    ket[k] = std::polar(sizes[k], double(k) * std::arg(alpha));
    if (k > 0) slope[k] = std::sqrt(double(k)) * ket[k - 1];
  }
  return {ket, {slope}};
}

double coherent_tail(Index levels, Complex alpha) {
  const double mean = std::norm(alpha);
  double kept = std::exp(-mean);
  for (Index k = 1; k < levels; ++k) {
    kept += std::exp(double(k) * std::log(mean) - mean - std::lgamma(double(k + 1)));
  }
  return std::max(0.0, 1 - kept);
}

StateJet without_own_phase(StateJet ket, Complex turn) {
  ket.rho *= turn;
  for (Matrix& derivative : ket.drho) {
    derivative *= turn;
    derivative -= ket.rho.col(0).dot(derivative.col(0)) * ket.rho;
  }
  return ket;
}

double squeezed_tail(Index levels, double r) {
  double tail = 1;
  double chance = 1 / std::cosh(r);
  for (Index k = 0; k < levels; k += 2) {
    tail -= chance;
    chance *= std::pow(std::tanh(r), 2) * double(k + 1) / double(k + 2);
  }
  return std::max(tail, 0.0);
}

}  // namespace qestim::detail
