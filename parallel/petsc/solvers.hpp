#pragma once

#include "core/steppers/exponential_action.hpp"
#include "parallel/petsc/assembled.hpp"

// PETSc's and SLEPc's solvers. Each takes this rank's coordinates of a state, and is collective.

namespace qestim::detail {

/// Applies the exponentials by SLEPc's MFN, each to a relative error of `tolerance`. `backward`
/// takes a costate through their transposes, from the last to the first.
void apply_by_mfn(AssembledGenerator& generator, const RealMatrix& exponents, double tolerance,
                  bool backward, RealJet& jet);

/// Integrates by PETSc's TS, by default with Dormand and Prince's adaptive steps.
void integrate_by_ts(AssembledGenerator& generator, const OdeProblem& ode, RealJet& state);

/// By SLEPc's EPS, on this rank alone.
[[nodiscard]] Vector leading_eigenvector_by_eps(const Matrix& matrix, const Vector& guess);

}  // namespace qestim::detail
