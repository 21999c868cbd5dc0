#pragma once

#include "core/numerics/team.hpp"

namespace qestim::detail {

/// Fills a row for each of some items, which come as zeros.
using RowWork = std::function<void(Stretch items, std::span<double> rows)>;
using RowTaker = std::function<void(Index item, std::span<const double> row)>;

/// Has the ranks compute a row of `width` numbers for each of `count` items, `at_once` to a rank,
/// and hands every row to `take` on all ranks, in the order of the items. So a sum of them has the
/// same bits on any team, and memory does not grow with `count`. What `work` throws is thrown on
/// all ranks. Collective.
void in_turns(const Team& team, Index count, Index width, Index at_once, const RowWork& work,
              const RowTaker& take);

/// The team of one process.
[[nodiscard]] const Team& lone_team();

}  // namespace qestim::detail
