#pragma once

#include "core/numerics/types.hpp"

// A Mach-Zehnder interferometer with the unknown phase x and a tunable phase Phi. Its N photons are
// detected one by one; outcome u, 0 or 1, applies a sin(theta) + b cos(theta) to the input modes,
// with theta = (x - Phi)/2 + u pi/2. In the modes of the arms, c = (b - ia)/sqrt 2 and
// d = (b + ia)/sqrt 2, that is (z exp(ix) c + d)/sqrt 2 with z = (-1)^u exp(-i Phi).
//
// The online rule is that of Berry and Wiseman, Phys. Rev. Lett. 85, 5098 (2000), and the offline
// policies are those of Hentschel and Sanders, Phys. Rev. Lett. 104, 063603 (2010).

namespace qestim::detail {

enum class MziTarget { kSharpness, kMutualInformation };

/// A state of N photons, as the sum of the projectors on the columns of `kets`. Row m has m photons
/// in the arm c and the rest in d.
struct MziProbe {
  Matrix kets;

  [[nodiscard]] Index photons() const { return kets.rows() - 1; }
};

/// The state of least phase variance: sin((m + 1) pi/(N + 2)) in the arms.
[[nodiscard]] MziProbe berry_wiseman_probe(Index photons);

/// `state` is a normalised ket or density matrix whose level k has k photons in the input a and
/// the rest in b.
[[nodiscard]] MziProbe probe_from_inputs(const Matrix& state);

/// A distribution of the phase as a quadrature rule, whose weights sum to 1.
struct PhaseRule {
  RealVector points;
  RealVector weights;

  /// The mean of exp(i order x).
  [[nodiscard]] Complex moment(Index order) const;
  /// The relative entropy to other weights on the same points.
  [[nodiscard]] double bits_over(const RealVector& prior) const;
};

/// The flat distribution on the circle, from -pi on: exact for harmonics below `count`.
[[nodiscard]] PhaseRule flat_circle(Index count);

/// As many points on the circle as make integrals of entropies good to about eight digits.
[[nodiscard]] Index fine_circle_size(Index photons);

/// Holevo's variance, 1/S^2 - 1; infinite for a sharpness that cannot be told from zero.
[[nodiscard]] double holevo_variance(double sharpness);

}  // namespace qestim::detail
