#pragma once

#include <optional>
#include <string>

#include "drivers/formats/text_decoding.hpp"

namespace qestim::detail {

struct DecodedJob {
  std::string text;
  /// Set if the job's meaning depends on a guess of its code page; not for comments alone.
  std::optional<CodePage> guess;
};

/// UTF-8 for the TOML parser, with every character in its line and column. Typographic minus signs
/// and spaces outside strings become plain ones. Throws InputError, also beyond a job's limits.
[[nodiscard]] DecodedJob decode_job(std::string bytes);

/// Throws LineError if TOML is nested so deeply, or has so many values, that parsing it would
/// exhaust the stack or the memory.
void require_toml_limits(std::string_view text);

}  // namespace qestim::detail
