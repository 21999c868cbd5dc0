#pragma once

#include "drivers/formats/text_lines.hpp"

// Titles and headers above the numbers. To drop a damaged first row as one would lose data
// unnoticed, so a line that could be either is refused.

namespace qestim::detail {

/// No file has more lines of them.
constexpr std::size_t kMostHeadings = 1000;

/// For a reader of one number a line that cannot look at the lines below.
[[nodiscard]] bool is_heading_of_list(std::string_view line);

/// Moves `lines` on to the first line that `is_row`, and returns the heading next above it. If
/// there is no such row it stops at the first line with a number, for the caller to say what is
/// wrong.
std::optional<TextLine> skip_headings(TextLines& lines, bool (*is_row)(std::string_view));

}  // namespace qestim::detail
