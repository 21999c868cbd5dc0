#pragma once

#include <petscmat.h>

#include "core/generator/generator.hpp"
#include "parallel/petsc/group_partition.hpp"

namespace qestim::detail {

using OwnedVec = Owned<Vec, VecDestroy>;

/// The block generator as a PETSc matrix, of which each rank builds its own rows. The pattern is
/// laid down once, for all terms together. Every call is collective.
///
/// PETSc's solvers control the error of a vector as a whole, so each derivative is held in a unit
/// that makes it of order one.
class AssembledGenerator {
 public:
  AssembledGenerator(const std::vector<Generator::Term>& terms, const Layout& layout,
                     const GroupPartition& partition);

  [[nodiscard]] Mat matrix() const { return matrix_; }
  [[nodiscard]] Vec vector() const { return vector_; }
  [[nodiscard]] const GroupPartition& partition() const { return partition_; }
  [[nodiscard]] Index terms() const { return norms_.rows(); }
  /// A bound on the norm of the generator with these coefficients.
  [[nodiscard]] double norm(const RealVector& coefficients) const;

  /// For an evolution from `state` in which the terms' coefficients have these summed moduli.
  void choose_units(const RealVector& reach, const RealJet& state);
  void set_coefficients(const RealVector& coefficients);

  /// Copy this rank's coordinates to and from `vector()`. A costate takes the inverse units.
  void load(const RealJet& jet, bool is_costate);
  void unload(RealJet& jet, bool is_costate) const;
  /// The largest entry of that order of `vector()` which is smallest without being zero; at most 1.
  [[nodiscard]] double smallest_order() const;

 private:
  [[nodiscard]] RealVector factors(bool is_costate) const;

  const GroupPartition& partition_;
  /// A row per term, a column per order.
  RealMatrix norms_;
  /// Each entry's value, and its term and order as an index into a matrix like `norms_`.
  std::vector<double> entries_;
  std::vector<std::uint32_t> kinds_;
  RealVector units_;
  RealMatrix weights_;
  Owned<Mat, MatDestroy> matrix_;
  OwnedVec vector_;
};

}  // namespace qestim::detail
