#include "parallel/petsc/ground.hpp"

#include <fmt/format.h>
#include <slepceps.h>

#include <algorithm>
#include <set>

#include "core/numerics/progress.hpp"
#include "core/numerics/random.hpp"

namespace qestim::detail {
namespace {

// Residuals, as shares of the Hamiltonian's norm.
constexpr double kKetTolerance = 1e-13;
constexpr double kGapTolerance = 1e-6;
constexpr double kResponseTolerance = 1e-12;
constexpr PetscInt kMostProducts = 200'000;

}  // namespace

GroundRows::GroundRows(const Operator& hamiltonian, const GroupPartition& partition)
    : partition_(partition),
      norm_(norm_of_hermitian(hamiltonian)),
      planes_(is_real(hamiltonian) ? 1 : 2),
      levels_(hamiltonian.rows()) {
  if (hamiltonian.site_sum()) product_.emplace(*hamiltonian.site_sum());
  const Index block = product_ ? product_->block_size() : 1;
  for (int rank = 0; rank <= partition.size(); ++rank) {
    starts_.push_back(levels_ / block * rank / partition.size() * block);
  }
  const auto own = PetscInt(planes_ * (starts_[partition.rank() + 1] - starts_[partition.rank()]));
  const auto all = PetscInt(planes_ * levels_);
  check_petsc(MatCreateShell(partition.communicator(), own, own, all, all, this, shell_.place()));
  PetscErrorCode (*const product)(Mat, Vec, Vec) = multiply;
  check_petsc(MatShellSetOperation(shell_, MATOP_MULT, reinterpret_cast<void (*)()>(product)));
  check_petsc(MatSetOption(shell_, MAT_SYMMETRIC, PETSC_TRUE));
  if (hamiltonian.stored()) assemble_stored(*hamiltonian.stored());
  if (product_) find_ghosts();
}

OwnedVec GroundRows::new_vector() const {
  OwnedVec vector;
  check_petsc(MatCreateVecs(shell_, vector.place(), nullptr));
  return vector;
}

void GroundRows::assemble_stored(const SparseMatrix& matrix) {
  std::vector<PetscInt> row_ends{0};
  std::vector<PetscInt> columns;
  std::vector<double> values;
  for (Index row = planes_ * starts_[partition_.rank()];
       row < planes_ * starts_[partition_.rank() + 1]; ++row) {
    for (SparseMatrix::InnerIterator it(matrix, row / planes_); it; ++it) {
      const Complex entry = it.value() * (row % planes_ == 0 ? Complex(1) : Complex(0, -1));
      for (Index plane = 0; plane < planes_; ++plane) {
        columns.push_back(PetscInt(planes_ * it.col() + plane));
        values.push_back(plane == 0 ? entry.real() : -entry.imag());
      }
    }
    row_ends.push_back(PetscInt(columns.size()));
  }
  const auto own = PetscInt(row_ends.size() - 1);
  check_petsc(MatCreateMPIAIJWithArrays(partition_.communicator(), own, own, PETSC_DETERMINE,
                                        PETSC_DETERMINE, row_ends.data(), columns.data(),
                                        values.data(), stored_.place()));
}

void GroundRows::find_ghosts() {
  const Index size = product_->block_size();
  const Index first = starts_[partition_.rank()] / size;
  const Index last = starts_[partition_.rank() + 1] / size;
  std::set<PetscInt> wanted;
  for (Index block = first; block < last; ++block) {
    for (const Index source : product_->sources_of(block)) {
      if (source < first || source >= last) wanted.insert(PetscInt(source));
    }
  }
  foreign_.assign(wanted.begin(), wanted.end());
  const auto numbers = PetscInt(planes_ * size);
  const auto count = PetscInt(foreign_.size());
  Owned<IS, ISDestroy> places;
  check_petsc(ISCreateBlock(PETSC_COMM_SELF, numbers, count, foreign_.data(), PETSC_COPY_VALUES,
                            places.place()));
  check_petsc(VecCreateSeq(PETSC_COMM_SELF, numbers * count, ghosts_.place()));
  check_petsc(VecScatterCreate(new_vector(), places, ghosts_, nullptr, scatter_.place()));
}

PetscErrorCode GroundRows::multiply(Mat shell, Vec in, Vec out) {
  GroundRows* rows = nullptr;
  PetscCall(MatShellGetContext(shell, &rows));
  try {
    rows->multiply(in, out);
  } catch (const std::exception&) {
    return PETSC_ERR_LIB;
  }
  return PetscErrorCode(0);
}

void GroundRows::multiply(Vec in, Vec out) {
  Progress::stay();
  check_petsc(stored_ != nullptr ? MatMult(stored_, in, out) : VecSet(out, 0));
  if (product_) {
    check_petsc(VecScatterBegin(scatter_, in, ghosts_, INSERT_VALUES, SCATTER_FORWARD));
    check_petsc(VecScatterEnd(scatter_, in, ghosts_, INSERT_VALUES, SCATTER_FORWARD));
    const double* own = nullptr;
    const double* others = nullptr;
    double* image = nullptr;
    check_petsc(VecGetArrayRead(in, &own));
    check_petsc(VecGetArrayRead(ghosts_, &others));
    check_petsc(VecGetArray(out, &image));
    const Index size = product_->block_size();
    const Index first = starts_[partition_.rank()] / size;
    const Index last = starts_[partition_.rank() + 1] / size;
    const std::function<const double*(Index)> source = [&](Index block) {
      if (block >= first && block < last) return own + planes_ * size * (block - first);
      return others +
             planes_ * size * (std::ranges::lower_bound(foreign_, block) - foreign_.begin());
    };
    const std::function<const Complex*(Index)> complex_source = [&](Index block) {
      return reinterpret_cast<const Complex*>(source(block));
    };
    for (Index block = first; block < last; ++block) {
      double* const target = image + planes_ * size * (block - first);
      planes_ == 1 ? product_->add_block(block, source, target)
                   : product_->add_block(block, complex_source, reinterpret_cast<Complex*>(target));
    }
    check_petsc(VecRestoreArray(out, &image));
    check_petsc(VecRestoreArrayRead(ghosts_, &others));
    check_petsc(VecRestoreArrayRead(in, &own));
  }
  if (!shift_) return check_petsc(VecScale(out, 1 / norm_));
  check_petsc(VecAXPBY(out, -*shift_, 1 / norm_, in));
  for (const OwnedVec& ket : kets_) {
    double share = 0;
    check_petsc(VecDot(in, ket, &share));
    check_petsc(VecAXPY(out, share, ket));
  }
}

GroundRows::Level GroundRows::lowest_level(double tolerance, std::uint64_t seed) {
  // A long basis converges in fewer products, but takes a vector's memory and time for each.
  const PetscInt basis = planes_ * levels_ > 2'000'000 ? 12 : planes_ * levels_ > 50'000 ? 20 : 48;
  Level level{0, new_vector()};
  double* entries = nullptr;
  check_petsc(VecGetArrayWrite(level.ket, &entries));
  // A random start has every symmetry in it. Each stretch has its own stream, so ranks do not
  // matter.
  constexpr Index kStretch = 1024;
  const Index first = planes_ * starts_[partition_.rank()];
  std::optional<Random> random;
  for (Index k = first / kStretch * kStretch; k < planes_ * starts_[partition_.rank() + 1]; ++k) {
    if (k % kStretch == 0) random.emplace(seed, 0, std::uint32_t(k / kStretch));
    const double entry = random->uniform() - 0.5;
    if (k >= first) entries[k - first] = entry;
  }
  check_petsc(VecRestoreArrayWrite(level.ket, &entries));

  Owned<EPS, EPSDestroy> solver;
  check_petsc(EPSCreate(partition_.communicator(), solver.place()));
  check_petsc(EPSSetOperators(solver, shell_, nullptr));
  check_petsc(EPSSetProblemType(solver, EPS_HEP));
  check_petsc(EPSSetWhichEigenpairs(solver, EPS_SMALLEST_REAL));
  check_petsc(EPSSetConvergenceTest(solver, EPS_CONV_ABS));
  check_petsc(EPSSetDimensions(solver, 1, basis, PETSC_DEFAULT));
  check_petsc(EPSSetTolerances(solver, tolerance, 2 * kMostProducts / basis));
  check_petsc(EPSSetInitialSpace(solver, 1, level.ket.place()));
  std::vector<Vec> known(kets_.begin(), kets_.end());
  if (!known.empty())
    check_petsc(EPSSetDeflationSpace(solver, PetscInt(known.size()), known.data()));
  check_petsc(EPSSetFromOptions(solver));
  check_petsc(EPSSolve(solver));
  PetscInt converged = 0;
  check_petsc(EPSGetConverged(solver, &converged));
  if (converged == 0) {
    PetscInt restarts = 0;
    check_petsc(EPSGetIterationNumber(solver, &restarts));
    throw AgreedFailure(fmt::format(
        "SLEPc's solver for the {} has not converged by restart {}; solver.backend = \"local\" "
        "takes a dense matrix instead",
        known.empty() ? "ground state" : "gap above the ground state", restarts));
  }
  check_petsc(EPSGetEigenpair(solver, 0, &level.energy, nullptr, level.ket, nullptr));
  return level;
}

double GroundRows::find(RealMatrix* ket) {
  Level ground = lowest_level(kKetTolerance, 1);
  kets_.push_back(std::move(ground.ket));
  if (planes_ == 2) {
    OwnedVec turned = new_vector();
    double* entries = nullptr;
    check_petsc(VecCopy(kets_[0], turned));
    check_petsc(VecGetArray(turned, &entries));
    Vector::Map(reinterpret_cast<Complex*>(entries),
                starts_[partition_.rank() + 1] - starts_[partition_.rank()]) *= Complex(0, 1);
    check_petsc(VecRestoreArray(turned, &entries));
    kets_.push_back(std::move(turned));
  }
  // One start cannot show that a level is degenerate, so the next level has a start of its own.
  double gap = lowest_level(kGapTolerance, 2).energy - ground.energy;
  if (gap < 100 * kGapTolerance) gap = lowest_level(10 * kKetTolerance, 2).energy - ground.energy;
  shift_ = ground.energy;
  if (ket != nullptr) ket->resize(planes_, levels_);
  exchange(kets_[0], ket, true);
  return gap * norm_;
}

void GroundRows::invert(RealMatrix* vector) {
  const OwnedVec source = new_vector();
  const OwnedVec response = new_vector();
  exchange(source, vector, false);
  Owned<KSP, KSPDestroy> solver;
  PC preconditioner = nullptr;
  check_petsc(KSPCreate(partition_.communicator(), solver.place()));
  check_petsc(KSPSetOperators(solver, shell_, shell_));
  check_petsc(KSPSetType(solver, KSPCG));
  check_petsc(KSPGetPC(solver, &preconditioner));
  check_petsc(PCSetType(preconditioner, PCNONE));
  check_petsc(KSPSetTolerances(solver, kResponseTolerance, 0, 1e12, kMostProducts));
  check_petsc(KSPSetFromOptions(solver));
  // The caller checks the residual, whatever the solver says of it.
  check_petsc(KSPSolve(solver, source, response));
  check_petsc(VecScale(response, 1 / norm_));
  exchange(response, vector, true);
}

void GroundRows::exchange(Vec own, RealMatrix* whole, bool is_gathered) const {
  std::vector<int> counts(partition_.size());
  std::vector<int> places(counts.size());
  for (std::size_t rank = 0; rank < counts.size(); ++rank) {
    places[rank] = int(planes_ * starts_[rank]);
    counts[rank] = int(planes_ * (starts_[rank + 1] - starts_[rank]));
  }
  double* entries = nullptr;
  double* const all = whole != nullptr ? whole->data() : nullptr;
  const int count = counts[partition_.rank()];
  check_petsc(VecGetArray(own, &entries));
  const int status = is_gathered
                         ? MPI_Gatherv(entries, count, MPI_DOUBLE, all, counts.data(),
                                       places.data(), MPI_DOUBLE, 0, partition_.communicator())
                         : MPI_Scatterv(all, counts.data(), places.data(), MPI_DOUBLE, entries,
                                        count, MPI_DOUBLE, 0, partition_.communicator());
  check_petsc(VecRestoreArray(own, &entries));
  if (status != MPI_SUCCESS) throw RunError("the ranks could not exchange a ground state");
}

}  // namespace qestim::detail
