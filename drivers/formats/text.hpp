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

/// `value` to the second digit of `error`, such as "6834682610.90432" for an error of 0.00039.
[[nodiscard]] std::string to_digits_of(double value, double error);
/// `unit` may be empty.
[[nodiscard]] std::string with_unit(std::string figure, std::string_view unit);
/// Such as "T/sqrt(Hz)", from the labels of an unknown and of time; with a root sign for a page.
[[nodiscard]] std::string sensitivity_unit(const std::string& unknown, const std::string& time,
                                           bool for_page);

}  // namespace qestim::detail
