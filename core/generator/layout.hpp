#pragma once

#include "core/model/model.hpp"

namespace qestim::detail {

/// A state and its derivatives as real numbers: a column per coordinate; row 0 is the state and
/// row 1 + a its derivative by unknown a.
using RealJet = RealMatrix;

/// How a state is held while it is propagated: as a ket or as a density matrix, and in either case
/// in real orthonormal coordinates, so a costate converts exactly as a state does.
/// Ket: 2i and 2i + 1 hold Re and Im of entry i. Density matrix: row by row, rho_ii, then
/// sqrt(2) Re rho_ij and then sqrt(2) Im rho_ij for all j > i. A banded operator therefore couples
/// near coordinates only, and in long runs.
/// Several such arrays, the tiers, may stand one after the other: those of a Hierarchy, or the
/// columns of a unitary. The state itself is the first.
struct Layout {
  Index dimension;
  Index unknowns;
  bool ket;
  Index tiers = 1;

  /// Of `probe` on its way through `model`. This alone decides what stays a ket: one that meets no
  /// decay, and no channel, as Kraus operators act on density matrices.
  [[nodiscard]] static Layout of(const Model& model, const StateJet& probe) {
    return {model.dimension, std::ssize(model.unknowns),
            probe.is_ket() && model.is_unitary() && !model.has_channel()};
  }

  /// Whether the state that is measured is one, too.
  [[nodiscard]] static bool ends_as_ket(const Model& model, const StateJet& probe) {
    return model.counts_emission || (of(model, probe).ket && !model.observed);
  }

  [[nodiscard]] Layout with_tiers(Index count) const { return {dimension, unknowns, ket, count}; }

  /// The complex entries of the state, and the real coordinates of one tier and of all.
  [[nodiscard]] Index entries() const { return ket ? dimension : dimension * dimension; }
  [[nodiscard]] Index tier_size() const { return ket ? 2 * dimension : dimension * dimension; }
  [[nodiscard]] Index size() const { return tiers * tier_size(); }
  /// For a density matrix, with i <= j and i < j.
  [[nodiscard]] Index real_part(Index i, Index j) const { return i * (2 * dimension - i) + j - i; }
  [[nodiscard]] Index imaginary_part(Index i, Index j) const {
    return real_part(i, j) + dimension - 1 - i;
  }

  /// Takes the Hermitian part of a density matrix. Missing derivatives are zero.
  [[nodiscard]] RealJet encode(const StateJet& state) const;
  /// Returns as many derivatives as `jet` holds.
  [[nodiscard]] StateJet decode(const RealJet& jet) const;

  /// The same two for one Hermitian matrix, whose coordinates lie `stride` apart.
  static void write_hermitian(const Matrix& matrix, double* coordinates, Index stride);
  static void read_hermitian(const double* coordinates, Index stride, Index dimension,
                             Matrix& matrix);

  /// As `encode`, but a ket may stand for its density matrix.
  [[nodiscard]] RealJet encode_probe(const StateJet& probe) const;
  /// The adjoint of `encode_probe` at `probe`.
  [[nodiscard]] StateJet decode_costate(const RealJet& jet, const StateJet& probe) const;
};

/// |psi><psi| with its derivatives; a density matrix is returned as it is.
[[nodiscard]] StateJet density_jet(const StateJet& state);
/// The adjoint of `density_jet` at `state`, for a Hermitian costate.
[[nodiscard]] StateJet pull_back_density(StateJet costate, const StateJet& state);

}  // namespace qestim::detail
