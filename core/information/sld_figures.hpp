#pragma once

#include <span>

#include "core/information/eigenframe.hpp"
#include "core/states/sld_sums.hpp"

// The quantum Fisher matrix of one state as it is reported: with its doubts, block by block, and
// without the work space that a gradient would need.

namespace qestim::detail {

struct SldFigures {
  RealMatrix fisher;
  /// Per unknown, how much information may hide in eigenvalues that rounding blurs.
  RealVector doubts;
  /// Per unknown, the share of its information that is in doubt, whether the other unknowns are
  /// known or not. It also counts the rounding of the derivatives.
  RealVector doubtful_shares;
  /// Whether it is a density matrix of less than full rank.
  bool has_kernel = false;
};

[[nodiscard]] SldFigures sld_figures(const StateJet& state, SldBackend* backend = nullptr);

/// Whether the trace of a derivative, which should be zero, shows that it has lost most digits.
[[nodiscard]] bool is_derivative_rough(const StateJet& state);

// The steps, for a back end.

/// One block of a packed state, on the levels between the first and the last that hold anything.
[[nodiscard]] StateJet trimmed_block(const StateJet& state, Index block);
/// Of a density matrix, or of one block.
[[nodiscard]] SldSums sld_sums_of(const StateJet& state, const RealVector& rounding);
void add_sums(const SldSums& part, SldSums& sums);
/// Those that follow from the eigenvalues of the frame alone.
void add_eigenvalues(const Eigenframe& frame, SldSums& sums);
/// For some `rows` and `columns` of the derivatives in the eigenbasis, which are all they hold.
void add_pairs(const Eigenframe& frame, std::span<const Index> rows, std::span<const Index> columns,
               const RealVector& rounding, SldSums& sums);

}  // namespace qestim::detail
