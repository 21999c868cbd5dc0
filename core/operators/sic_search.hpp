#pragma once

#include <array>
#include <cstdint>
#include <optional>

#include "core/numerics/types.hpp"

// A SIC-POVM is the Weyl-Heisenberg orbit of one fiducial ket: Renes, Blume-Kohout, Scott and
// Caves, J. Math. Phys. 45, 2171 (2004). For the search within Zauner's symmetry see Scott and
// Grassl, J. Math. Phys. 51, 042203 (2010).

namespace qestim::detail {

/// The Weyl-Heisenberg operators shift^a clock^b.
class Displacements {
 public:
  explicit Displacements(Index dimension);

  /// `a` and `b` run from 0 to d - 1.
  void apply(Index a, Index b, const Vector& ket, Eigen::Ref<Vector> moved) const;
  void undo(Index a, Index b, const Vector& ket, Eigen::Ref<Vector> moved) const;
  /// Entry (k, b) is the phase that clock^b gives level k.
  [[nodiscard]] Matrix fourier_matrix() const;

 private:
  Vector roots_;
};

/// How far the squared overlaps of a normalised ket with its displacements are from 1/(d + 1).
struct SicError {
  double largest = 0;
  double root_mean_square = 0;
};

[[nodiscard]] SicError sic_error(const Vector& ket);

/// The best fiducial of a search that takes about a second, and is the same every time. At a large
/// dimension that leaves few steps or none.
[[nodiscard]] Vector briefly_searched_fiducial(Index dimension);
[[nodiscard]] double brief_search_bytes(Index dimension);

/// Looks for a fiducial among the kets that Zauner's unitary leaves alone. They fill a third of
/// the space, and only a sixth of their overlaps differ. Each trial is a Levenberg-Marquardt
/// descent from a random ket.
class SicSearch {
 public:
  /// `dimension` is at least 2.
  explicit SicSearch(Index dimension);

  /// A fiducial at full precision, if this trial finds one. It depends on the two keys alone.
  [[nodiscard]] std::optional<Vector> attempt(std::uint64_t seed, std::uint32_t trial);
  /// The normalised ket at which a descent from the symmetric part of `start` ends. It spends
  /// `steps`, and stops when none are left.
  [[nodiscard]] Vector descend_from(const Vector& start, int& steps);

 private:
  /// Moves a normalised point, and returns its loss.
  double descend(Vector& point, int& steps);
  double measure(const Vector& point);
  void linearise();

  Displacements displacements_;
  /// Orthonormal columns that span the symmetric kets.
  Matrix basis_;
  /// One (a, b) of each orbit, and the root of the orbit's size.
  std::vector<std::array<Index, 2>> orbits_;
  RealVector weights_;

  Vector ket_;
  Matrix moved_;
  Vector overlaps_;
  RealVector residuals_;
  RealMatrix normal_matrix_;
  RealVector gradient_;
};

}  // namespace qestim::detail
