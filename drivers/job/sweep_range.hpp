#pragma once

#include "drivers/entries/document.hpp"
#include "drivers/entries/table.hpp"

namespace qestim::detail {

/// The list that { from, to, points, spacing } stands for. A point that two ranges share has the
/// same value in both, so that a finer range can resume a coarser one. Ends that are expressions
/// give expressions, which may follow the other `swept` values.
[[nodiscard]] JobNode expand_range(const Entry& range, std::span<const std::string> swept);

}  // namespace qestim::detail
