#pragma once

#include <petscksp.h>

#include "parallel/petsc/assembled.hpp"

namespace qestim::detail {

/// One rank's rows of the matrix of a SteadySolver, for PETSc's KSP. That has MUMPS's factors where
/// those fit, and else is GMRES alone. Every call is collective.
class SteadyRows {
 public:
  /// `memory` is what each rank may take, in bytes.
  SteadyRows(const std::vector<Generator::Term>& terms, const Layout& layout,
             const GroupPartition& partition, double memory);
  SteadyRows(const SteadyRows&) = delete;
  SteadyRows& operator=(const SteadyRows&) = delete;

  [[nodiscard]] Index size() const { return size_; }
  [[nodiscard]] bool is_factorised() const { return is_factorised_; }

  /// Returns false if the factorisation finds the matrix singular.
  [[nodiscard]] bool prepare(const RealVector& coefficients);
  /// Replaces this rank's coordinates, and returns whether the solver has converged.
  [[nodiscard]] bool solve(RealMatrix& own, bool is_transposed);

 private:
  /// Orders the matrix and counts what its factors will take. Sets `may_factorise_`.
  void analyse();
  [[nodiscard]] bool factorise();
  void make_solver();

  const GroupPartition& partition_;
  Index size_;
  double memory_;
  /// Each entry's value, and the coefficient that multiplies it.
  std::vector<double> entries_;
  std::vector<std::uint32_t> kinds_;
  /// The matrix is held in this unit, which makes it of order one.
  double unit_ = 1;
  Owned<Mat, MatDestroy> matrix_;
  Owned<Mat, MatDestroy> factors_;
  std::unique_ptr<Owned<KSP, KSPDestroy>> solver_;
  bool is_analysed_ = false;
  bool may_factorise_ = false;
  bool wants_factors_ = false;
  bool is_factorised_ = false;
};

}  // namespace qestim::detail
