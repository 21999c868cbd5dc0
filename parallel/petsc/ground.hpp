#pragma once

#include <petscmat.h>

#include <optional>

#include "core/states/site_product.hpp"
#include "parallel/petsc/assembled.hpp"

namespace qestim::detail {

/// One rank's part in finding a ground state, by SLEPc's EPS on a shell matrix. A real Hamiltonian
/// has real vectors, and any other has the real and the imaginary part of each entry side by side.
/// Every call is collective.
class GroundRows {
 public:
  GroundRows(const Operator& hamiltonian, const GroupPartition& partition);
  GroundRows(const GroundRows&) = delete;
  GroundRows& operator=(const GroundRows&) = delete;

  /// Returns the gap, and gives the leader the ket. Throws AgreedFailure.
  double find(RealMatrix* ket);
  /// Replaces the leader's vector, which is orthogonal to the ket, by (H - E)^-1 times it.
  void invert(RealMatrix* vector);

 private:
  struct Level {
    double energy;
    OwnedVec ket;
  };

  static PetscErrorCode multiply(Mat shell, Vec in, Vec out);
  void multiply(Vec in, Vec out);
  void assemble_stored(const SparseMatrix& matrix);
  void find_ghosts();
  [[nodiscard]] OwnedVec new_vector() const;
  /// The lowest one apart from `kets_`.
  [[nodiscard]] Level lowest_level(double tolerance, std::uint64_t seed);
  void exchange(Vec own, RealMatrix* whole, bool is_gathered) const;

  const GroupPartition& partition_;
  double norm_;
  /// The real numbers of each entry.
  Index planes_;
  std::optional<BlockProduct> product_;
  Index levels_;
  /// Where each rank's levels begin, and last their number.
  std::vector<Index> starts_;
  Owned<Mat, MatDestroy> stored_;
  Owned<Mat, MatDestroy> shell_;
  /// The blocks of other ranks that this one reads, rising, and their entries.
  std::vector<PetscInt> foreign_;
  OwnedVec ghosts_;
  Owned<VecScatter, VecScatterDestroy> scatter_;
  /// The ground state, and i times it if that is another real vector. Once `shift_` is set, the
  /// shell is H - E away from those, and 1 on them: if it were singular, CG would run off along
  /// them.
  std::vector<OwnedVec> kets_;
  std::optional<double> shift_;
};

}  // namespace qestim::detail
