#include "drivers/formats/text.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>

namespace qestim::detail {
namespace {

/// The bytes in the first character of `text`; 0 if it is a control character or not UTF-8.
std::size_t printable_length(std::string_view text) {
  const auto lead = static_cast<unsigned char>(text.front());
  if (lead < 0x80) return lead >= 0x20 && lead != 0x7f ? 1 : 0;
  const std::size_t length = std::countl_one(lead);
  if (length < 2 || length > 4 || length > text.size()) return 0;
  char32_t code = lead & (0x7fU >> length);
  for (const char byte : text.substr(1, length - 1)) {
    if ((byte & 0xc0) != 0x80) return 0;
    code = code << 6 | (byte & 0x3f);
  }
  // Two-byte characters below 0xa0 are the second set of control characters.
  constexpr std::array<char32_t, 3> kLeast = {0xa0, 0x800, 0x10000};
  const bool surrogate = code >= 0xd800 && code <= 0xdfff;
  return code >= kLeast[length - 2] && code <= 0x10ffff && !surrogate ? length : 0;
}

}  // namespace

std::string printable(std::string_view text) {
  std::string shown;
  while (!text.empty()) {
    const std::size_t length = printable_length(text);
    if (length == 0) shown += fmt::format("\\x{:02x}", static_cast<unsigned char>(text.front()));
    shown += text.substr(0, length);
    text.remove_prefix(length == 0 ? 1 : length);
  }
  return shown;
}

std::string bytes_in_words(double bytes) {
  for (const char* unit : {"bytes", "kB", "MB", "GB", "TB"}) {
    if (bytes < 999.5) return fmt::format("{:.3g} {}", bytes, unit);
    bytes /= 1000;
  }
  return fmt::format("{:.3g} PB", bytes);
}

std::string seconds_in_words(double seconds) {
  if (seconds < 0.995) return fmt::format("{:.2f} s", seconds);
  if (seconds < 59.5) return fmt::format("{:.2g} s", seconds);
  if (!(seconds < 48 * 3600)) return fmt::format("{:.3g} days", seconds / 86400);
  const long whole = std::lround(seconds);
  if (whole < 3600) return fmt::format("{} min {:02} s", whole / 60, whole % 60);
  return fmt::format("{} h {:02} min", whole / 3600, whole / 60 % 60);
}

std::string counted(std::size_t count, std::string_view noun) {
  return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

std::string to_digits_of(double value, double error) {
  constexpr double kMostDecimals = 9;
  constexpr double kMostDigits = 17;
  if (!(error > 0) || std::isinf(error) || !std::isfinite(value)) return fmt::format("{}", value);
  const auto decade = [](double size) { return std::floor(std::log10(std::abs(size))); };
  const double decimals = 1 - decade(error);
  const double digits = decade(value) + 1 + decimals;
  if (decimals >= 0 && decimals <= kMostDecimals && digits <= kMostDigits)
    return fmt::format("{:.{}f}", value, int(decimals));
  return fmt::format("{:.{}e}", value, int(std::clamp(digits, 1.0, kMostDigits)) - 1);
}

std::string with_unit(std::string figure, std::string_view unit) {
  if (!unit.empty()) figure.append(" ").append(unit);
  return figure;
}

std::string sensitivity_unit(const std::string& unknown, const std::string& time, bool for_page) {
  const auto bracketed = [](const std::string& unit) {
    return unit.find_first_of("/ ") == std::string::npos ? unit : '(' + unit + ')';
  };
  const auto root = [&](const std::string& unit) {
    return for_page ? "√" + bracketed(unit) : "sqrt(" + unit + ')';
  };
  if (unknown.empty() && time.empty()) return {};
  if (time == "s") return (unknown.empty() ? "per " : unknown + '/') + root("Hz");
  const std::string per_time = root(time.empty() ? "unit of time" : time);
  return unknown.empty() ? per_time : bracketed(unknown) + ' ' + per_time;
}

}  // namespace qestim::detail
