#include "core/adaptive/mzi_online.hpp"

#include <array>
#include <cmath>
#include <functional>
#include <numbers>
#include <utility>

#include "core/information/precision.hpp"
#include "core/kernels/adaptive_kernel.hpp"

namespace qestim::detail {
namespace {

/// Golden sections of an interval that holds one peak.
double peak_between(const std::function<double(double)>& merit, double low, double high) {
  constexpr double kSection = std::numbers::phi - 1;
  double inner = low + kSection * (high - low);
  double best = merit(inner);
  for (int step = 0; step < 36; ++step) {
    const double other = high - kSection * (high - low);
    if (const double value = merit(other); value > best) {
      high = std::exchange(inner, other);
      best = value;
    } else {
      low = std::exchange(high, other);
    }
  }
  return inner;
}

}  // namespace

Complex outcome_rotor(double phase, int outcome) {
  return (outcome == 0 ? 1.0 : -1.0) * std::polar(1.0, -phase);
}

double phase_of_most(const std::function<double(double)>& merit_of) {
  constexpr int kTrials = 128;
  constexpr double kSpacing = std::numbers::pi / kTrials;
  std::array<double, kTrials> merits{};
  for (int k = 0; k < kTrials; ++k) merits.at(k) = merit_of(k * kSpacing);

  // A phase must gain more than rounding to replace another, so equal choices give the first.
  constexpr double kLeastGain = 16 * kRounding;
  double best = 0;
  double best_merit = merits[0];
  for (int k = 0; k < kTrials; ++k) {
    const double before = merits.at((k + kTrials - 1) % kTrials);
    const double after = merits.at((k + 1) % kTrials);
    const double here = merits.at(k);
    if (here < std::max(before, after) || here < std::min(before, after) + kLeastGain) continue;
    for (const double phase :
         {k * kSpacing, peak_between(merit_of, (k - 1) * kSpacing, (k + 1) * kSpacing)}) {
      if (const double value = merit_of(phase); value > best_merit + kLeastGain) {
        best = phase;
        best_merit = value;
      }
    }
  }
  return best < 0 ? best + std::numbers::pi : best;
}

double RotorMeans::sharpness(double phase) const {
  const Complex z = outcome_rotor(phase, 0);
  const Complex swing = z * with_fringe + std::conj(z) * against_fringe;
  return (std::abs(alone + swing) + std::abs(alone - swing)) / 2;
}

MziPosterior::MziPosterior(const MziProbe& probe, PhaseRule prior)
    : posterior_(std::move(prior)), prior_weights_(posterior_.weights), photons_(probe.photons()) {
  for (const auto& ket : probe.kets.colwise()) {
    Matrix& turned = kets_.emplace_back(posterior_.points.size(), photons_ + 1);
    for (Index m = 0; m <= photons_; ++m) {
      turned.col(m) = posterior_.points.unaryExpr(
          [&](double x) { return ket[m] * std::polar(1.0, double(m) * x); });
    }
  }
  find_fringes();
}

void MziPosterior::find_fringes() {
  fringes_.setZero(posterior_.points.size());
  for (const Matrix& ket : kets_) {
    for (Index m = 0; m < photons_; ++m) {
      const double ladder = std::sqrt(double((m + 1) * (photons_ - m))) / double(photons_);
      fringes_ += ladder * ket.col(m).conjugate().cwiseProduct(ket.col(m + 1));
    }
  }
  const Vector rotors = posterior_.points.unaryExpr([](double x) { return std::polar(1.0, x); })
                            .cwiseProduct(posterior_.weights);
  rotors_ = {rotors.sum(), rotors.cwiseProduct(fringes_).sum(),
             rotors.cwiseProduct(fringes_.conjugate()).sum()};
}

double MziPosterior::information_gained() const { return posterior_.bits_over(prior_weights_); }

double MziPosterior::probability(double phase, int outcome) const {
  const Complex mean_fringe = fringes_.cwiseProduct(posterior_.weights).sum();
  return 0.5 + (outcome_rotor(phase, outcome) * mean_fringe).real();
}

double MziPosterior::merit(MziTarget target, double phase) const {
  if (target == MziTarget::kSharpness) return rotors_.sharpness(phase);
  const Complex z = outcome_rotor(phase, 0);
  const RealVector swings = z.real() * fringes_.real() - z.imag() * fringes_.imag();
  const double mean_swing = swings.dot(posterior_.weights);
  std::array<double, 2> overall = {0.5 + mean_swing, 0.5 - mean_swing};
  RealMatrix each(swings.size(), 2);
  each << 0.5 + swings.array(), 0.5 - swings.array();
  to_entropy_terms(overall);
  to_entropy_terms({each.data(), std::size_t(each.size())});
  return overall[0] + overall[1] - (each.col(0) + each.col(1)).dot(posterior_.weights);
}

double MziPosterior::best_phase(MziTarget target) const {
  return phase_of_most([&](double phase) { return merit(target, phase); });
}

bool MziPosterior::observe(double phase, int outcome) {
  if (!(probability(phase, outcome) > 4 * kRounding)) return false;
  const Complex z = outcome_rotor(phase, outcome);
  const double scale = 1 / std::sqrt(2 * double(photons_));
  // A sum of squares keeps the digits of a small probability, which 1/2 + Re(z fringe) loses.
  RealVector likelihood = RealVector::Zero(posterior_.points.size());
  for (Matrix& ket : kets_) {
    for (Index m = 0; m < photons_; ++m) {
      ket.col(m) = scale * std::sqrt(double(photons_ - m)) * ket.col(m) +
                   scale * std::sqrt(double(m + 1)) * z * ket.col(m + 1);
      likelihood += ket.col(m).cwiseAbs2();
    }
  }
  const RealVector norms =
      likelihood.unaryExpr([](double p) { return p > 0 ? 1 / std::sqrt(p) : 0; });
  for (Matrix& ket : kets_) ket.leftCols(photons_) = norms.asDiagonal() * ket.leftCols(photons_);
  posterior_.weights.array() *= likelihood.array();
  posterior_.weights /= posterior_.weights.sum();
  --photons_;
  find_fringes();
  return true;
}

}  // namespace qestim::detail
