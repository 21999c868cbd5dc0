#include "drivers/report/page.hpp"

#include <fmt/format.h>

#include <array>
#include <cmath>

#include "drivers/formats/text.hpp"

namespace qestim::detail::report {

Html::Html(std::string_view text) {
  while (!text.empty()) {
    const std::size_t end = std::min(text.find('\n'), text.size());
    for (const char letter : printable(text.substr(0, end))) {
      if (std::string_view("&<>\"'").find(letter) == std::string_view::npos) {
        markup_ += letter;
      } else {
        markup_ += fmt::format("&#{};", int{letter});
      }
    }
    if (end < text.size()) markup_ += '\n';
    text.remove_prefix(std::min(end + 1, text.size()));
  }
}

Html Html::trusted(std::string markup) {
  Html html;
  html.markup_ = std::move(markup);
  return html;
}

Html& Html::operator+=(const Html& more) {
  markup_ += more.markup_;
  return *this;
}

Html operator+(Html first, const Html& second) {
  first += second;
  return first;
}

Html tag(const char* opening, const Html& content) {
  const std::string_view whole(opening);
  return Html::trusted(
      fmt::format("<{}>{}</{}>", whole, content.markup(), whole.substr(0, whole.find(' '))));
}

Html table_of(const Row& header, const std::vector<Row>& rows) {
  Html lines;
  const auto add = [&](const Row& row, const char* cell) {
    Html cells;
    for (const Html& content : row) cells += tag(cell, content);
    lines += tag("tr", cells) + "\n";
  };
  if (!header.empty()) add(header, "th");
  for (const Row& row : rows) add(row, "td");
  return tag("div class=scrolls", tag("table", lines));
}

namespace {

/// From a number without a sign, as fmt writes it.
std::string with_raised_power(const std::string& plain) {
  constexpr std::array kRaised{"⁰", "¹", "²", "³", "⁴", "⁵", "⁶", "⁷", "⁸", "⁹"};
  const std::size_t mark = plain.find('e');
  if (mark == std::string::npos) return plain;
  std::string text = plain.substr(0, mark) + "×10";
  for (const char digit : std::to_string(std::stoi(plain.substr(mark + 1)))) {
    text += digit == '-' ? "⁻" : kRaised[digit - '0'];
  }
  return text;
}

}  // namespace

std::string shown(double value, int digits) {
  if (std::isnan(value)) return "–";
  const std::string sign = value < 0 ? "−" : "";
  if (std::isinf(value)) return sign + "∞";
  const std::string plain = fmt::format("{:.{}g}", std::abs(value), digits);
  const std::size_t mark = plain.find('e');
  const int power = mark == std::string::npos ? 0 : std::stoi(plain.substr(mark + 1));
  if (power > 0 && power < 5) return fmt::format("{}{:.0f}", sign, std::abs(value));
  return sign + with_raised_power(plain);
}

std::string shown_to(double value, double error) {
  if (!std::isfinite(value)) return shown(value);
  return (value < 0 ? "−" : "") + with_raised_power(to_digits_of(std::abs(value), error));
}

Html or_apology(const std::function<Html()>& make) {
  try {
    return make();
  } catch (const std::exception& error) {
    return tag("p class=notice", fmt::format("This part cannot be shown: {}.", error.what()));
  }
}

}  // namespace qestim::detail::report
