#pragma once

#include <string_view>
#include <vector>

#include "core/optimizers/methods.hpp"
#include "drivers/job/table.hpp"

namespace qestim::detail {

/// Every key that some method reads, for Table::allow_only.
[[nodiscard]] std::vector<std::string_view> search_option_keys();

/// Reads `method`, `seed`, `episodes`, `save_all`, and only those other keys that the method heeds,
/// so that Table::refuse_unused rejects the rest.
[[nodiscard]] SearchOptions read_search_options(Table& table, std::string_view usual = "auto");

}  // namespace qestim::detail
