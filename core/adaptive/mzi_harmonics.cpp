#include "core/adaptive/mzi_harmonics.hpp"

#include <algorithm>
#include <cmath>

#include "core/information/precision.hpp"

namespace qestim::detail {
namespace {

/// The entries (k, k + order) of the probe's density matrix.
Vector probe_diagonal(const MziProbe& probe, Index order) {
  Vector diagonal = Vector::Zero(probe.kets.rows() - order);
  for (const auto& ket : probe.kets.colwise()) {
    for (Index k = 0; k < diagonal.size(); ++k) diagonal[k] += ket[k] * std::conj(ket[k + order]);
  }
  return diagonal;
}

/// The same diagonal once one of the photons is traced out.
Vector without_a_photon(const Vector& diagonal, Index order) {
  if (diagonal.size() == 0) return diagonal;
  const Index photons = diagonal.size() - 1 + order;
  Vector rest(diagonal.size() - 1);
  for (Index k = 0; k < rest.size(); ++k) {
    rest[k] = (std::sqrt(double((photons - k) * (photons - k - order))) * diagonal[k] +
               std::sqrt(double((k + 1) * (k + 1 + order))) * diagonal[k + 1]) /
              double(photons);
  }
  return rest;
}

/// Where r is tiny, b may be too large to square, so r comes in first.
Complex form_on_diagonal(const Vector& left, const Vector& diagonal, const Vector& right,
                         Index order) {
  Complex sum = 0;
  for (Index k = 0; k < diagonal.size(); ++k) {
    sum += left[k] * diagonal[k] * std::conj(right[k + order]);
  }
  return sum;
}

}  // namespace

MziHarmonics::MziHarmonics(const MziProbe& probe) : probe_(probe), diagonals_(probe.photons() + 1) {
  for (const Index order : {0, 1}) {
    diagonals_.back().at(order) = probe_diagonal(probe, order);
    for (Index n = probe.photons(); n > 0; --n) {
      diagonals_[n - 1].at(order) = without_a_photon(diagonals_[n].at(order), order);
    }
  }
}

Complex MziHarmonics::harmonic(const Vector& diagonal, Index order) const {
  return form_on_diagonal(projection_, diagonal, projection_, order);
}

std::array<Vector, 2> MziHarmonics::next_projection() const {
  const Index photons = detected() + 1;
  std::array<Vector, 2> parts = {Vector::Zero(photons + 1), Vector::Zero(photons + 1)};
  for (Index k = 0; k < photons; ++k) {
    parts[0][k] = std::sqrt(double(photons - k) / double(photons)) * projection_[k];
    parts[1][k + 1] = std::sqrt(double(k + 1) / double(photons)) * projection_[k];
  }
  return parts;
}

double MziHarmonics::sharpest_phase() const {
  const auto [plain, turned] = next_projection();
  const Vector& diagonal = diagonals_[detected() + 1][1];
  const RotorMeans means{mean_rotor(), form_on_diagonal(turned, diagonal, plain, 1),
                         form_on_diagonal(plain, diagonal, turned, 1)};
  return phase_of_most([&](double phase) { return means.sharpness(phase); });
}

bool MziHarmonics::observe(double phase, int outcome) {
  const auto [plain, turned] = next_projection();
  const Vector next = plain + outcome_rotor(phase, outcome) * turned;
  const double mass = form_on_diagonal(next, diagonals_[detected() + 1][0], next, 0).real();
  if (!(mass / 2 > 4 * kRounding)) return false;
  projection_ = next / std::sqrt(mass);
  return true;
}

PhaseRule MziHarmonics::distribution(const RealVector& points) const {
  const Vector rotors = points.unaryExpr([](double x) { return std::polar(1.0, -x); });
  Vector sums = Vector::Zero(points.size());
  for (Index order = detected(); order > 0; --order) {
    Vector diagonal = probe_diagonal(probe_, order);
    for (Index n = probe_.photons(); n > detected(); --n) {
      diagonal = without_a_photon(diagonal, order);
    }
    sums = (sums.array() + harmonic(diagonal, order)) * rotors.array();
  }
  const RealVector weights = (1 + 2 * sums.real().array()).max(0.0);
  return {points, weights / weights.sum()};
}

}  // namespace qestim::detail
