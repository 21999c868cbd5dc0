#pragma once

#include <string>
#include <string_view>

namespace qestim::detail {

/// The jobs of examples/, which the build embeds: a line each, with its name and description.
[[nodiscard]] std::string list_examples();

/// Throws InputError for an unknown name.
[[nodiscard]] std::string_view example_text(std::string_view name);

[[nodiscard]] bool is_example(std::string_view name);

}  // namespace qestim::detail
