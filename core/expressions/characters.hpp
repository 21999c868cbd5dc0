#pragma once

#include <string_view>

namespace qestim::detail {

/// The bytes of the character that `text` starts with, in UTF-8.
[[nodiscard]] constexpr std::string_view first_character(std::string_view text) {
  std::size_t size = 1;
  while (size < text.size() && (text[size] & 0xC0) == 0x80) ++size;
  return text.substr(0, size);
}

/// '-' or ' ' for what papers, web pages and word processors make of them; 0 for any other
/// character.
[[nodiscard]] constexpr char plain_sign(std::string_view character) {
  const auto is_within = [&](std::string_view first, std::string_view last) {
    return character.size() == 3 && character >= first && character <= last;
  };
  if (character == "\u2212" || is_within("\u2010", "\u2013")) return '-';
  // Spaces of every width, and the marks without one that come along with copied text.
  const bool is_space = is_within("\u2000", "\u200F") || is_within("\u202A", "\u202F") ||
                        character == "\u00A0" || character == "\u3000" || character == "\uFEFF";
  return is_space ? ' ' : 0;
}

}  // namespace qestim::detail
