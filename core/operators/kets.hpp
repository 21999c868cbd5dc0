#pragma once

#include "core/numerics/types.hpp"

namespace qestim::detail {

/// A ket and its derivative by each of its own arguments.
struct KetWithSlopes {
  Vector ket;
  std::vector<Vector> slopes;
};

/// exp(theta/2 (e^{i phi} J- - e^{-i phi} J+)) on level 0, with its slopes by theta and phi.
[[nodiscard]] KetWithSlopes coherent_spin_ket(Index levels, double theta, double phi);

/// The entries alpha^n / sqrt(n!), and their slope by alpha, times a constant that makes the
/// largest entry of order one. The caller normalises.
[[nodiscard]] KetWithSlopes unnormalised_coherent_ket(Index levels, Complex alpha);

/// The ket times `turn`, without the part of each derivative that only turns its phase. That part
/// moves with the solver's zero of energy.
[[nodiscard]] StateJet without_own_phase(StateJet ket, Complex turn);

/// The probability that the coherent state has at least `levels` quanta.
[[nodiscard]] double coherent_tail(Index levels, Complex alpha);

/// The same for the squeezed vacuum.
[[nodiscard]] double squeezed_tail(Index levels, double r);

}  // namespace qestim::detail
