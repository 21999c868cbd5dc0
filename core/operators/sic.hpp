#pragma once

#include "core/numerics/types.hpp"

namespace qestim {

/// The largest dimension whose fiducial ships with the library.
[[nodiscard]] Index largest_sic_dimension();

/// The shipped fiducial ket. Throws InputError where there is none of this dimension.
[[nodiscard]] Vector sic_fiducial(Index dimension);

/// The symmetric informationally complete POVM of Renes et al., J. Math. Phys. 45, 2171 (2004):
/// element a * d + b is the projector on
/// shift^a clock^b times the fiducial, over d. Throws InputError where no fiducial is shipped.
[[nodiscard]] Povm sic_povm(Index dimension);

/// The same from any fiducial, which is normalised first. Throws InputError if it is not one.
[[nodiscard]] Povm sic_povm(const Vector& fiducial);

/// The ket that the default measurement of a dimension is made from.
struct NearSicFiducial {
  Vector ket;
  /// The most by which a squared overlap of its displacements misses 1/(d + 1).
  double error = 0;
};

/// The shipped fiducial, or above `largest_sic_dimension()` the best that a short seeded search
/// finds. That is seldom near a SIC's, but its displacements make a POVM all the same.
[[nodiscard]] NearSicFiducial near_sic_fiducial(Index dimension);

/// As `sic_povm`, from any ket: always a POVM, and a SIC-POVM just if the ket is a fiducial.
[[nodiscard]] Povm weyl_heisenberg_povm(const Vector& ket);

}  // namespace qestim
