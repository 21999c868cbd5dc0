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

/// The probability that the coherent state has at least `levels` quanta.
[[nodiscard]] double coherent_tail(Index levels, Complex alpha);

}  // namespace qestim::detail
