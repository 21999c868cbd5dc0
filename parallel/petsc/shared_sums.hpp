#pragma once

#include "core/states/sld_sums.hpp"
#include "parallel/petsc/group_partition.hpp"

// The sums behind the quantum Fisher matrix, found by all the ranks of a group. Collective.

namespace qestim::detail {

struct SumsRequest {
  /// On the leader alone.
  const StateJet* state;
  Index levels;
  double noise;
  RealVector rounding;
};

/// Each rank takes a block at a time. The leader's result has the bits that it would have alone.
[[nodiscard]] SldSums sums_of_blocks(const SumsRequest& request, const GroupPartition& partition);
/// By ScaLAPACK, with a part of each matrix on each rank. Only where `has_scalapack()`.
[[nodiscard]] SldSums sums_of_matrix(const SumsRequest& request, const GroupPartition& partition);

}  // namespace qestim::detail
