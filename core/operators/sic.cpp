#include "core/operators/sic.hpp"

#include <fmt/format.h>

#include <iterator>
#include <map>
#include <mutex>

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

Vector unit_fiducial(const Vector& fiducial) {
  if (!fiducial.allFinite() || !(fiducial.stableNorm() > 0)) {
    throw InputError("a SIC fiducial must be finite and not zero");
  }
  return fiducial.stableNormalized();
}

/// Each task and each point of a sweep asks again, so the search is remembered.
std::pair<Vector, detail::SicError> searched_fiducial(Index dimension) {
  static std::mutex mutex;
  static std::map<Index, std::pair<Vector, detail::SicError>> known;
  const std::scoped_lock lock(mutex);
  if (!known.contains(dimension)) {
    const Vector ket = detail::briefly_searched_fiducial(dimension);
    known.emplace(dimension, std::pair(ket, detail::sic_error(ket)));
  }
  return known.at(dimension);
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
        "no SIC-POVM of dimension {0} is built in (they go up to {1}); take near_sic_fiducial, "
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

NearSicFiducial near_sic_fiducial(Index dimension) {
  if (dimension > largest_sic_dimension()) {
    const auto [ket, error] = searched_fiducial(dimension);
    return {ket, error.largest};
  }
  const Vector ket = sic_fiducial(dimension);
  return {ket, detail::sic_error(ket).largest};
}

Povm weyl_heisenberg_povm(const Vector& ket) {
  return detail::Detector::of_orbit(unit_fiducial(ket)).elements();
}

detail::Detector detail::sic_detector(Index dimension) {
  if (dimension <= largest_sic_dimension()) {
    return Detector::of_orbit(unit_fiducial(sic_fiducial(dimension)));
  }
  const auto [ket, error] = searched_fiducial(dimension);
  if (error.largest <= kFiducialTolerance) return Detector::of_orbit(ket);
  return Detector::of_orbit(
      ket, fmt::format(
               "no SIC-POVM of dimension {0} is built in, so the measurement is the best "
               "Weyl-Heisenberg POVM of a short search. It is valid, but no SIC: its squared "
               "overlaps miss 1/{1} by {2:.0f}% of that in the root mean square, and by {3:.2g} at "
               "most. Choose another measurement, or search for a fiducial with 'qestim sic {0}'",
               dimension, dimension + 1, 100 * error.root_mean_square * double(dimension + 1),
               error.largest));
}

detail::Detector detail::sic_detector(const Vector& fiducial) {
  const Vector ket = unit_fiducial(fiducial);
  if (const double error = sic_error(ket).largest; !(error <= kFiducialTolerance)) {
    throw InputError(fmt::format(
        "the ket is not a SIC fiducial: its squared overlaps miss 1/(d + 1) by {:.2g}", error));
  }
  return Detector::of_orbit(ket);
}

}  // namespace qestim
