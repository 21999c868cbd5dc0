#pragma once

#include <string_view>
#include <vector>

#include "core/optimizers/methods.hpp"
#include "drivers/entries/table.hpp"

namespace qestim::detail {

struct Setup;

/// Every key that some method reads, for Table::allow_only.
[[nodiscard]] std::vector<std::string_view> search_option_keys();

/// Reads `method`, `seed`, `episodes`, `save_all`, and only those other keys that the method heeds,
/// so that Table::refuse_unused rejects the rest.
[[nodiscard]] SearchOptions read_search_options(Table& table, std::string_view usual = "auto");

/// Reads `rounds` into `options`, which hold the other keys. `is_one_search` is false for a task
/// that makes several searches, none of which may be endless.
void read_rounds(Table& table, const Setup& setup, bool is_one_search, SearchOptions& options);

}  // namespace qestim::detail
