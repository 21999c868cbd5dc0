#include "parallel/petsc/steady.hpp"

#include <algorithm>

#include "parallel/petsc/options.hpp"

namespace qestim::detail {
namespace {

/// Beyond so many operations, for each rank and each row, GMRES is tried before the factors.
constexpr double kQuickFactorWork = 2e6;
/// The caller corrects a solution until it settles.
constexpr double kRoughTolerance = 1e-8;
constexpr PetscInt kMostIterations = 20'000;
constexpr PetscInt kIterationsBeforeFactors = 2000;

PetscErrorCode apply_factors(PC shell, Vec in, Vec out) {
  Mat factors = nullptr;
  PetscCall(PCShellGetContext(shell, &factors));
  return MatSolve(factors, in, out);
}

PetscErrorCode apply_transposed_factors(PC shell, Vec in, Vec out) {
  Mat factors = nullptr;
  PetscCall(PCShellGetContext(shell, &factors));
  return MatSolveTranspose(factors, in, out);
}

}  // namespace

SteadyRows::SteadyRows(const std::vector<Generator::Term>& terms, const Layout& layout,
                       const GroupPartition& partition, double memory)
    : partition_(partition), size_(layout.size()), memory_(memory) {
  const auto [first, last] = partition.own_coordinates(size_);
  std::vector<PetscInt> rows;
  std::vector<PetscInt> columns;
  const auto add = [&](Index row, Index column, double entry, std::size_t kind) {
    rows.push_back(PetscInt(row));
    columns.push_back(PetscInt(column));
    entries_.push_back(entry);
    kinds_.push_back(std::uint32_t(kind));
  };
  for (std::size_t k = 0; k < terms.size(); ++k) {
    const RealSparseMatrix own = real_rows(terms[k].jet[0], layout, first, last);
    for (Index row = 0; row < own.rows(); ++row) {
      for (RealSparseMatrix::InnerIterator it(own, row); it; ++it)
        add(first + row, it.col(), it.value(), k);
    }
  }
  // PETSc's preconditioners need every diagonal entry to be there.
  for (Index row = first; row < last; ++row) add(row, row, 0, 0);
  for (Index i = 0; first == 0 && last > 0 && i < layout.dimension; ++i) {
    add(0, layout.place_of(i, i).real, 1, terms.size());
  }
  check_petsc(MatCreate(partition.communicator(), matrix_.place()));
  check_petsc(MatSetSizes(matrix_, PetscInt(last - first), PetscInt(last - first), PetscInt(size_),
                          PetscInt(size_)));
  check_petsc(MatSetType(matrix_, MATAIJ));
  check_petsc(
      MatSetPreallocationCOO(matrix_, PetscCount(rows.size()), rows.data(), columns.data()));
}

void SteadyRows::analyse() {
  is_analysed_ = true;
#ifdef PETSC_HAVE_MUMPS
  if (has_petsc_option("-pc_type")) return;
  // MUMPS's numbers for: the share of spare work space, the largest memory of a rank in MB, and the
  // operations.
  constexpr PetscInt kSpareSpace = 14;
  constexpr PetscInt kMegabytes = 16;
  constexpr PetscInt kOperations = 1;
  MatFactorInfo info;
  check_petsc(MatFactorInfoInitialize(&info));
  check_petsc(MatGetFactor(matrix_, MATSOLVERMUMPS, MAT_FACTOR_LU, factors_.place()));
  check_petsc(MatMumpsSetIcntl(factors_, kSpareSpace, 50));
  // A minimum degree ordering that allows for the dense row of the trace. MUMPS's own choice, a
  // nested dissection, takes longer than a small matrix's factors do.
  // It goes by an option, as MatMumpsSetIcntl has no effect on it in PETSc 3.18.
  constexpr const char* kOrdering = "-mat_mumps_icntl_7";
  const bool chooses = size_ <= 100'000 && !has_petsc_option(kOrdering);
  if (chooses) check_petsc(PetscOptionsSetValue(nullptr, kOrdering, "6"));
  const PetscErrorCode status = MatLUFactorSymbolic(factors_, matrix_, nullptr, nullptr, &info);
  if (chooses) check_petsc(PetscOptionsClearValue(nullptr, kOrdering));
  check_petsc(status);
  PetscInt megabytes = 0;
  double operations = 0;
  check_petsc(MatMumpsGetInfog(factors_, kMegabytes, &megabytes));
  check_petsc(MatMumpsGetRinfog(factors_, kOperations, &operations));
  may_factorise_ = 1e6 * double(megabytes) <= memory_ / 2;
  wants_factors_ =
      may_factorise_ && operations <= kQuickFactorWork * double(size_) * partition_.size();
#endif
}

bool SteadyRows::factorise() {
#ifdef PETSC_HAVE_MUMPS
  constexpr PetscInt kSpareSpace = 14;
  MatFactorInfo info;
  check_petsc(MatFactorInfoInitialize(&info));
  // Pivoting may need more work space than was foreseen.
  for (PetscInt spare = 50; spare <= 3200; spare *= 4) {
    MatFactorError error = MAT_FACTOR_NOERROR;
    check_petsc(MatFactorClearError(factors_));
    check_petsc(MatMumpsSetIcntl(factors_, kSpareSpace, spare));
    check_petsc(MatLUFactorNumeric(factors_, matrix_, &info));
    check_petsc(MatFactorGetError(factors_, &error));
    if (error != MAT_FACTOR_OUTMEMORY) return is_factorised_ = error == MAT_FACTOR_NOERROR;
  }
#endif
  throw AgreedFailure("the factors of the steady state's matrix do not fit into memory");
}

void SteadyRows::make_solver() {
  solver_ = std::make_unique<Owned<KSP, KSPDestroy>>();
  check_petsc(KSPCreate(partition_.communicator(), solver_->place()));
  KSP solver = *solver_;
  PC preconditioner = nullptr;
  check_petsc(KSPSetOperators(solver, matrix_, matrix_));
  check_petsc(KSPGetPC(solver, &preconditioner));
  check_petsc(KSPSetType(solver, is_factorised_ ? KSPPREONLY : KSPGMRES));
  check_petsc(PCSetType(preconditioner, is_factorised_ ? PCSHELL : PCNONE));
  if (is_factorised_) {
    check_petsc(PCShellSetContext(preconditioner, factors_));
    check_petsc(PCShellSetApply(preconditioner, apply_factors));
    check_petsc(PCShellSetApplyTranspose(preconditioner, apply_transposed_factors));
  } else {
    const double fitting = memory_ / 4 * partition_.size() / (8 * double(size_));
    check_petsc(KSPGMRESSetRestart(solver, PetscInt(std::clamp(fitting, 10.0, 100.0))));
    check_petsc(KSPSetTolerances(solver, kRoughTolerance, 0, PETSC_DEFAULT,
                                 may_factorise_ ? kIterationsBeforeFactors : kMostIterations));
  }
  check_petsc(KSPSetFromOptions(solver));
}

bool SteadyRows::prepare(const RealVector& coefficients) {
  unit_ = coefficients[coefficients.size() - 1];
  std::vector<double> values(entries_.size());
  for (std::size_t k = 0; k < values.size(); ++k)
    values[k] = coefficients[kinds_[k]] / unit_ * entries_[k];
  check_petsc(MatSetValuesCOO(matrix_, values.data(), INSERT_VALUES));
  if (!is_analysed_) analyse();
  is_factorised_ = false;
  if (wants_factors_ && !factorise()) return false;
  make_solver();
  return true;
}

bool SteadyRows::solve(RealMatrix& own, bool is_transposed) {
  OwnedVec side;
  OwnedVec solution;
  check_petsc(MatCreateVecs(matrix_, solution.place(), side.place()));
  double* entries = nullptr;
  check_petsc(VecGetArrayWrite(side, &entries));
  RealMatrix::Map(entries, 1, own.size()) = own / unit_;
  check_petsc(VecRestoreArrayWrite(side, &entries));
  const auto converges = [&] {
    KSPConvergedReason reason = KSP_CONVERGED_ITERATING;
    check_petsc((is_transposed ? KSPSolveTranspose : KSPSolve)(*solver_, side, solution));
    check_petsc(KSPGetConvergedReason(*solver_, &reason));
    return reason > 0;
  };
  bool is_converged = converges();
  if (!is_converged && !is_factorised_ && may_factorise_ && factorise()) {
    make_solver();
    is_converged = converges();
  }
  check_petsc(VecGetArray(solution, &entries));
  own = RealMatrix::Map(entries, 1, own.size());
  check_petsc(VecRestoreArray(solution, &entries));
  return is_converged;
}

}  // namespace qestim::detail
