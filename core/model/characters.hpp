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
  if (character == "\u2212" || character == "\u2013") return '-';
  const bool is_space = character == "\u00A0" || character == "\u2009" || character == "\u202F";
  return is_space ? ' ' : 0;
}

}  // namespace qestim::detail
