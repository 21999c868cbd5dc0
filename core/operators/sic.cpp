#include "core/operators/sic.hpp"

#include <fmt/format.h>

#include <iterator>

#include "core/numerics/error.hpp"
#include "core/operators/sic_detector.hpp"
#include "core/operators/sic_search.hpp"

namespace qestim {
namespace {

/// The real and imaginary parts of each entry of each fiducial, from dimension 3 up.
constexpr double kFiducials[] = {
#include "core/operators/sic_fiducials.inc"
};

/// Loose enough for a fiducial that was stored with ten digits.
constexpr double kFiducialTolerance = 1e-8;

constexpr Index table_offset(Index dimension) { return dimension * (dimension - 1) - 6; }

/// Its Bloch vector is (1, -1, 1) / sqrt(3).
Vector qubit_fiducial() {
  const double z = 1 / std::sqrt(3.0);
  return Vector{{Complex(std::sqrt((1 + z) / 2)), Complex(1, -1) * std::sqrt(1 - z) / 2.0}};
}

}  // namespace

Index largest_sic_dimension() {
  Index dimension = 2;
  while (table_offset(dimension + 1) < std::ssize(kFiducials)) ++dimension;
  return dimension;
}

Vector sic_fiducial(Index dimension) {
  if (dimension < 1) throw InputError("a SIC-POVM needs a positive dimension");
  if (dimension > largest_sic_dimension()) {
    throw InputError(fmt::format(
        "no SIC-POVM of dimension {0} is built in (they go up to {1}); choose another measurement, "
        "or find a fiducial with 'qestim sic {0}'",
        dimension, largest_sic_dimension()));
  }
  if (dimension == 1) return Vector::Ones(1);
  if (dimension == 2) return qubit_fiducial();
  Vector fiducial(dimension);
  const double* parts = kFiducials + table_offset(dimension);
  for (Index k = 0; k < dimension; ++k) fiducial[k] = {parts[2 * k], parts[2 * k + 1]};
  return fiducial;
}

Povm sic_povm(Index dimension) { return sic_povm(sic_fiducial(dimension)); }

Povm sic_povm(const Vector& fiducial) { return detail::sic_detector(fiducial).elements(); }

detail::Detector detail::sic_detector(Index dimension) {
  return sic_detector(sic_fiducial(dimension));
}

detail::Detector detail::sic_detector(const Vector& fiducial) {
  if (!fiducial.allFinite() || !(fiducial.stableNorm() > 0)) {
    throw InputError("a SIC fiducial must be finite and not zero");
  }
  const Vector ket = fiducial.stableNormalized();
  if (const double error = detail::sic_error(ket); !(error <= kFiducialTolerance)) {
    throw InputError(fmt::format(
        "the ket is not a SIC fiducial: its squared overlaps miss 1/(d + 1) by {:.2g}", error));
  }
  return Detector::of_orbit(ket);
}

}  // namespace qestim
