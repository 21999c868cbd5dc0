#include <slepceps.h>

#include "core/numerics/linalg.hpp"
#include "core/numerics/random.hpp"
#include "parallel/petsc/solvers.hpp"

namespace qestim::detail {
namespace {

/// A Hermitian matrix is a symmetric one on the real and imaginary parts.
PetscErrorCode multiply_hermitian(Mat shell, Vec in, Vec out) {
  const Matrix* matrix = nullptr;
  const double* source = nullptr;
  double* target = nullptr;
  PetscCall(MatShellGetContext(shell, &matrix));
  PetscCall(VecGetArrayRead(in, &source));
  PetscCall(VecGetArrayWrite(out, &target));
  Vector::Map(reinterpret_cast<Complex*>(target), matrix->rows()).noalias() =
      *matrix * Vector::Map(reinterpret_cast<const Complex*>(source), matrix->rows());
  PetscCall(VecRestoreArrayWrite(out, &target));
  return VecRestoreArrayRead(in, &source);
}

}  // namespace

Vector leading_eigenvector_by_eps(const Matrix& matrix, const Vector& guess) {
  constexpr double kResidual = 1e-12;
  const double largest = matrix.cwiseAbs().maxCoeff();
  if (largest == 0) return guess;
  Matrix scaled = matrix / largest;
  // A guess with a symmetry would hide the eigenvectors that lack it.
  Random random(1);
  Vector ket = guess;
  for (Complex& entry : ket) entry += 1e-3 * Complex(random.normal(), random.normal());

  const auto size = static_cast<PetscInt>(2 * matrix.rows());
  Owned<Mat, MatDestroy> shell;
  OwnedVec view;
  Owned<EPS, EPSDestroy> solver;
  check_petsc(MatCreateShell(PETSC_COMM_SELF, size, size, size, size, &scaled, shell.place()));
  check_petsc(
      MatShellSetOperation(shell, MATOP_MULT, reinterpret_cast<void (*)()>(multiply_hermitian)));
  check_petsc(VecCreateSeqWithArray(PETSC_COMM_SELF, 1, size, reinterpret_cast<double*>(ket.data()),
                                    view.place()));
  check_petsc(EPSCreate(PETSC_COMM_SELF, solver.place()));
  check_petsc(EPSSetOperators(solver, shell, nullptr));
  check_petsc(EPSSetProblemType(solver, EPS_HEP));
  check_petsc(EPSSetWhichEigenpairs(solver, EPS_LARGEST_REAL));
  check_petsc(EPSSetConvergenceTest(solver, EPS_CONV_ABS));
  check_petsc(EPSSetTolerances(solver, kResidual, PETSC_DEFAULT));
  check_petsc(EPSSetInitialSpace(solver, 1, view.place()));
  check_petsc(EPSSetFromOptions(solver));
  check_petsc(EPSSolve(solver));
  PetscInt converged = 0;
  check_petsc(EPSGetConverged(solver, &converged));
  // A tight cluster can defeat a Krylov method, but not LAPACK.
  if (converged == 0) return hermitian_spectrum(matrix).vectors.rightCols(1);
  check_petsc(EPSGetEigenvector(solver, 0, view, nullptr));
  return ket.normalized();
}

}  // namespace qestim::detail
