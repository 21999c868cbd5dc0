#pragma once

#include <array>

#include "core/adaptive/mzi_online.hpp"

namespace qestim::detail {

/// The posterior from a flat prior on the circle, for the sharpness. That needs no points, and a
/// photon costs only as much as there are photons before it.
///
/// The first n photons have the reduced state r, and their outcomes project it on the symmetric ket
/// b, whose entry k is that of t^k in prod (1 + z t) over the root of (n choose k). The likelihood
/// is the sum of b_k b*_l r_kl exp(i (k - l) x), so its harmonic d needs only the diagonal d of r.
class MziHarmonics {
 public:
  explicit MziHarmonics(const MziProbe& probe);

  /// The mean of exp(ix).
  [[nodiscard]] Complex mean_rotor() const { return harmonic(diagonals_[detected()][1], 1); }
  /// On equally spaced points around the circle, more of them than photons. Its tails are lost in
  /// the rounding of its peak.
  [[nodiscard]] PhaseRule distribution(const RealVector& points) const;

  // These need a photon left, and are as those of MziPosterior.

  [[nodiscard]] double sharpest_phase() const;
  [[nodiscard]] bool observe(double phase, int outcome);

 private:
  [[nodiscard]] Index detected() const { return projection_.size() - 1; }
  /// The mean of exp(i order x), from that diagonal of r.
  [[nodiscard]] Complex harmonic(const Vector& diagonal, Index order) const;
  /// The next b is the first of these plus z times the second.
  [[nodiscard]] std::array<Vector, 2> next_projection() const;

  MziProbe probe_;
  /// The diagonals 0 and 1 of r, for each n.
  std::vector<std::array<Vector, 2>> diagonals_;
  /// b, scaled so that the likelihood has the mean 1.
  Vector projection_ = Vector::Ones(1);
};

}  // namespace qestim::detail
