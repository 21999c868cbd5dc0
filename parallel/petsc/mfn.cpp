#include <fmt/format.h>
#include <slepcmfn.h>

#include "parallel/petsc/solvers.hpp"

namespace qestim::detail {

void apply_by_mfn(AssembledGenerator& generator, const RealMatrix& exponents, double tolerance,
                  bool backward, RealJet& jet) {
  // Each restart enlarges the dense matrix that MFN exponentiates, so long steps are split.
  constexpr double kLargestNorm = 100;
  constexpr PetscInt kMostRestarts = 200;
  Owned<MFN, MFNDestroy> solver;
  OwnedVec image;
  FN function = nullptr;
  check_petsc(VecDuplicate(generator.vector(), image.place()));
  check_petsc(MFNCreate(generator.partition().communicator(), solver.place()));
  check_petsc(MFNSetOperator(solver, generator.matrix()));
  check_petsc(MFNGetFN(solver, &function));
  check_petsc(FNSetType(function, FNEXP));
  check_petsc(MFNSetTolerances(solver, tolerance, kMostRestarts));
  // Classical Gram-Schmidt breaks down on a state that has all but come to rest.
  BV basis = nullptr;
  check_petsc(MFNGetBV(solver, &basis));
  check_petsc(BVSetOrthogonalization(basis, BV_ORTHOG_MGS, BV_ORTHOG_REFINE_IFNEEDED, PETSC_DEFAULT,
                                     BV_ORTHOG_BLOCK_GS));
  check_petsc(MFNSetFromOptions(solver));

  generator.load(jet, backward);
  for (Index i = 0; i < exponents.cols(); ++i) {
    const RealVector exponent = exponents.col(backward ? exponents.cols() - 1 - i : i);
    const double steps = std::max(1.0, std::ceil(generator.norm(exponent) / kLargestNorm));
    generator.set_coefficients(exponent / steps);
    for (Index step = 0; step < static_cast<Index>(steps); ++step) {
      // MFN refuses a zero vector, which a costate can be.
      double size = 0;
      check_petsc(VecNormalize(generator.vector(), &size));
      if (size == 0) break;
      check_petsc((backward ? MFNSolveTranspose : MFNSolve)(solver, generator.vector(), image));
      MFNConvergedReason reason{};
      check_petsc(MFNGetConvergedReason(solver, &reason));
      if (reason < 0) {
        throw AgreedFailure(fmt::format(
            "SLEPc's MFN did not converge ({}); raise -mfn_ncv, -mfn_max_it or solver.tolerance",
            MFNConvergedReasons[reason]));
      }
      check_petsc(VecAXPBY(generator.vector(), size, 0, image));
    }
  }
  generator.unload(jet, backward);
}

}  // namespace qestim::detail
