#pragma once

#include "core/model/movable.hpp"

// The system and all that it has emitted are in a pure state Psi, whose Fisher information needs
// only the overlaps of Psi and its derivatives. Those are the traces of rho_xy, which evolves with
// the unknowns at x on its left and at y on its right, and of its derivatives by x and by y:
// Gammelmark and Molmer, Phys. Rev. Lett. 112, 170401 (2014).
//
// All of these are the blocks of one Hermitian matrix on 1 + P copies of the levels. It obeys the
// same equation, with each operator A lifted to the matrix that has A on its diagonal and dA/dx_a
// below that in the first column. So the lifted model has no unknowns, and every solver, back end
// and adjoint serves it.

namespace qestim::detail {

/// For each unknown, the step by which a derivative is multiplied to be of order one.
[[nodiscard]] std::vector<double> emission_units(const Model& model);

/// It follows the same movable values, but for its probe. Throws InvalidValues where an unknown
/// changes a rate that is zero, or moves an edge.
[[nodiscard]] Model lifted_model(const Model& model, const std::vector<double>& units);

/// The ket, with each derivative below it; and the adjoint of that.
[[nodiscard]] StateJet lifted_ket(const StateJet& ket, const std::vector<double>& units);
[[nodiscard]] StateJet pull_back_lifted_ket(const Matrix& slope, const std::vector<double>& units);

}  // namespace qestim::detail
