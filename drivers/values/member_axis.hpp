#pragma once

#include "core/model/members.hpp"
#include "drivers/entries/scope.hpp"

namespace qestim::detail {

/// What the value is called that an entry has defined anew. No job can write such a name.
[[nodiscard]] inline std::string name_before_members(const std::string& name, bool is_robust) {
  return name + (is_robust ? "#robust" : "#ensemble");
}

/// Reads one entry of [ensemble] or of task.robust, and defines its value anew in `definitions`,
/// from movable values that it appends. Its expressions follow the values in `followed`, and take
/// all others as they stand.
[[nodiscard]] MemberAxis read_member_axis(const Entry& entry, bool is_robust,
                                          std::span<const std::string> followed,
                                          formula::Definitions& definitions);

}  // namespace qestim::detail
