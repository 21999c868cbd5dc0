#pragma once

#include <string_view>

#include "core/numerics/archive.hpp"

namespace qestim::detail {

/// In cereal's portable binary form.
[[nodiscard]] std::string encode_section(const Section& section);
[[nodiscard]] std::string encode_section(const std::string& name, const Keeper& keeper);

/// Throws InputError for any other bytes, before it allocates more than they could hold.
[[nodiscard]] Section decode_section(std::string_view bytes);
void decode_section(std::string_view bytes, const Keeper& keeper);

}  // namespace qestim::detail
