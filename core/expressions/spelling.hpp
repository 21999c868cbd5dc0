#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace qestim::detail {

/// "; did you mean 'omega'?", or nothing if no candidate is near.
[[nodiscard]] std::string spelling_hint(std::string_view word,
                                        const std::vector<std::string_view>& candidates);

}  // namespace qestim::detail
