#pragma once

#include "core/blocks/spin_blocks.hpp"
#include "core/operators/operator.hpp"
#include "core/operators/space.hpp"

namespace qestim::detail {

/// Level 0 of a spin has the highest m; level 0 of a boson is the vacuum.
enum class SiteOperator { kJx, kJy, kJz, kJp, kJm, kAnnihilation, kNumber };

[[nodiscard]] Index dimension_of(const Space& space);

/// In at most so many blocks.
[[nodiscard]] Site identical_qubits(Index qubits, Index most_blocks);
/// The same space, with its identical qubits in no more blocks than that.
[[nodiscard]] Space in_blocks(Space space, Index most_blocks);
/// Null without identical qubits.
[[nodiscard]] SharedBlocks symmetry_of(const Space& space);
/// A job numbers its sites with each identical qubit counted. These give the number that the site
/// at a place has, which for the size of the space is their count; and the place of a number.
[[nodiscard]] Index number_of_site(const Space& space, std::size_t place);
[[nodiscard]] std::size_t place_of_number(const Space& space, Index number);
/// The space of the sites with these numbers, which rise.
[[nodiscard]] Space part_of_space(const Space& space, const std::vector<std::size_t>& numbers);

[[nodiscard]] SparseMatrix identity_operator(Index dimension);
[[nodiscard]] SparseMatrix kronecker_product(const SparseMatrix& left, const SparseMatrix& right);

/// The operator on a single site of so many levels.
[[nodiscard]] SparseMatrix site_operator(SiteOperator which, Index levels);

// On a space of many sites these three are a SiteSum, which builds no row until it is asked for.
[[nodiscard]] Operator identity_on(const Space& space);
/// The operator on one site, with the identity on all others.
[[nodiscard]] Operator site_operator(SiteOperator which, const Space& space, std::size_t site);
/// The sum of a spin operator over all spins and qubits (a qubit has Jx = X/2); zero without any.
[[nodiscard]] Operator collective_spin(SiteOperator which, const Space& space);

}  // namespace qestim::detail
