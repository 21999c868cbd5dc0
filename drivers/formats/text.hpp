#pragma once

#include <string>
#include <string_view>

namespace qestim::detail {

/// `text` on one line, with control characters and bytes that are not UTF-8 spelt out as \xNN, so
/// that what a user wrote cannot steer a terminal.
[[nodiscard]] std::string printable(std::string_view text);

/// Such as "1.5 GB".
[[nodiscard]] std::string bytes_in_words(double bytes);
/// Such as "0.42 s", "3 min 05 s" or "2 h 10 min".
[[nodiscard]] std::string seconds_in_words(double seconds);
/// Such as "1 rank" or "3 ranks".
[[nodiscard]] std::string counted(std::size_t count, std::string_view noun);

}  // namespace qestim::detail
