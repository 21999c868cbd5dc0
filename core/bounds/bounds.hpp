#pragma once

#include "core/numerics/types.hpp"

// The asymptotic bounds. A state may be a ket or a density matrix of any rank. Every function
// throws InputError for input that has no physical meaning. For the Fisher matrices see Liu, Yuan,
// Lu and Wang, J. Phys. A 53, 023001 (2020).

namespace qestim {

/// `kEigen` is the state's eigenbasis, in the order of rising eigenvalues.
enum class Basis { kOriginal, kEigen };

/// The symmetric logarithmic derivatives: d rho = (rho L + L rho) / 2, zero within the kernel.
[[nodiscard]] std::vector<Matrix> sld(const StateJet& state, Basis basis = Basis::kOriginal);
/// The right ones, d rho = rho R, and the left ones, d rho = L rho. They and their Fisher matrix
/// exist only if the derivatives stay within the support of the state; else InputError.
[[nodiscard]] std::vector<Matrix> rld(const StateJet& state, Basis basis = Basis::kOriginal);
[[nodiscard]] std::vector<Matrix> lld(const StateJet& state, Basis basis = Basis::kOriginal);

/// F_ab = Re Tr(rho L_a L_b), from the SLD.
[[nodiscard]] RealMatrix quantum_fisher(const StateJet& state);
/// F_ab = Tr(rho R_a R_b'), which is also the Fisher matrix of the LLD.
[[nodiscard]] Matrix quantum_fisher_rld(const StateJet& state);

[[nodiscard]] RealMatrix classical_fisher(const StateJet& state, const Povm& povm);
/// `derivatives` is outcomes x unknowns.
[[nodiscard]] RealMatrix classical_fisher(const RealVector& probabilities,
                                          const RealMatrix& derivatives);

/// Tr W F^-1; infinite if the weight reaches into a lost direction.
[[nodiscard]] double cramer_rao_bound(const RealMatrix& fisher, const RealMatrix& weight);
/// A column for each direction in the unknowns about which `fisher` holds no information.
[[nodiscard]] RealMatrix lost_directions(const RealMatrix& fisher);

/// The result of a convex programme. The exact value lies between `value - gap` and `value`.
struct Certified {
  double value = 0;
  double gap = 0;
};

/// The least Tr(W Cov) that collective measurements on many copies reach, and a bound on that of
/// measurements on each copy alone: Albarelli, Friel and Datta, Phys. Rev. Lett. 123, 200503
/// (2019); Conlon, Suzuki, Lam and Assad, npj Quantum Inf. 7, 110 (2021).
/// Both are infinite where Tr W F^-1 is, and throw RunError if the gap exceeds 1e-6 of the value.
[[nodiscard]] Certified holevo_bound(const StateJet& state, const RealMatrix& weight);
[[nodiscard]] Certified nagaoka_hayashi_bound(const StateJet& state, const RealMatrix& weight);

/// A Kraus operator and its derivative by each unknown.
struct KrausJet {
  Matrix value;
  std::vector<Matrix> derivatives;
};

/// The state that a channel makes of a probe. A probe without derivatives counts as fixed.
[[nodiscard]] StateJet kraus_state(const StateJet& probe, const std::vector<KrausJet>& channel);

/// rho = (I + sqrt(d (d - 1) / 2) r.L) / d, with L the su(d) generators. `derivatives` has a column
/// per unknown.
[[nodiscard]] StateJet bloch_state(const RealVector& vector, const RealMatrix& derivatives);

}  // namespace qestim
