#pragma once

#include "core/model/model.hpp"

namespace qestim::detail {

/// A state and its derivatives as real numbers: a column per coordinate; row 0 is the state and
/// row 1 + a its derivative by unknown a.
using RealJet = RealMatrix;

/// How a state is held while it is propagated: as a ket or as a density matrix, and in either case
/// in real orthonormal coordinates, so a costate converts exactly as a state does.
/// Ket: 2i and 2i + 1 hold Re and Im of entry i. Density matrix: as in
/// core/blocks/hermitian.hpp, whole or for each of its `blocks` in turn.
/// Several such arrays, the tiers, may stand one after the other: those of a Hierarchy, or the
/// columns of a unitary. The state itself is the first.
struct Layout {
  Index dimension = 0;
  Index unknowns = 0;
  bool ket = false;
  Index tiers = 1;
  SharedBlocks blocks = nullptr;

  /// Of `probe` on its way through `model`. This alone decides what stays a ket: one that meets no
  /// decay, and no channel, as Kraus operators act on density matrices.
  [[nodiscard]] static Layout of(const Model& model, const StateJet& probe) {
    const bool ket = probe.is_ket() && model.is_unitary() && !model.has_channel();
    return {model.dimension, std::ssize(model.unknowns), ket, 1, ket ? nullptr : model.blocks()};
  }

  /// Whether the state that is measured is one, too.
  [[nodiscard]] static bool ends_as_ket(const Model& model, const StateJet& probe) {
    return model.counts_emission || (of(model, probe).ket && !model.observed);
  }

  [[nodiscard]] Layout with_tiers(Index count) const {
    return {dimension, unknowns, ket, count, blocks};
  }

  /// The complex entries of the state, and the real coordinates of one tier and of all.
  [[nodiscard]] Index entries() const { return ket ? dimension : tier_size(); }
  [[nodiscard]] Index tier_size() const {
    return ket ? 2 * dimension : blocks ? blocks->coordinates() : dimension * dimension;
  }
  [[nodiscard]] Index size() const { return tiers * tier_size(); }
  /// For a density matrix: where an entry with i <= j stands, and what a coordinate is.
  [[nodiscard]] EntryPlace place_of(Index i, Index j) const {
    return blocks ? blocks->entry_place(i, j) : EntryPlace(dimension, i, j);
  }
  [[nodiscard]] EntryPart entry_of(Index coordinate) const {
    return blocks ? blocks->entry_of(coordinate) : entry_of_coordinate(dimension, coordinate);
  }

  /// Takes the Hermitian part of a density matrix. Missing derivatives are zero.
  [[nodiscard]] RealJet encode(const StateJet& state) const;
  /// Returns as many derivatives as `jet` holds. A state in blocks comes out packed.
  [[nodiscard]] StateJet decode(const RealJet& jet) const;
  /// Into the matrices that `state` has.
  void decode(const RealJet& jet, StateJet& state) const;

  /// As `encode`, but a ket may stand for its density matrix.
  [[nodiscard]] RealJet encode_probe(const StateJet& probe) const;
  /// The adjoint of `encode_probe` at `probe`.
  [[nodiscard]] StateJet decode_costate(const RealJet& jet, const StateJet& probe) const;
};

/// |psi><psi| with its derivatives; of a density matrix, its one matrix on all the levels.
[[nodiscard]] StateJet density_jet(const StateJet& state);
/// The adjoint of `density_jet` at `state`, for a Hermitian costate.
[[nodiscard]] StateJet pull_back_density(StateJet costate, const StateJet& state);

/// The density matrix in a form that `other` can take too: packed if either is.
[[nodiscard]] StateJet density_like(const StateJet& state, const StateJet& other);
/// The density matrix in the one form that all final states of the model can share.
[[nodiscard]] StateJet final_density(const Model& model, const StateJet& state);
/// The adjoint of that.
[[nodiscard]] StateJet pull_back_final_density(StateJet costate, const StateJet& state);

}  // namespace qestim::detail
