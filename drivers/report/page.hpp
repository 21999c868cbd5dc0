#pragma once

#include <functional>
#include <string>
#include <string_view>
#include <vector>

namespace qestim::detail::report {

/// Markup. Text becomes markup only by being escaped, so that what a user wrote stays text.
class Html {
 public:
  Html() = default;
  // Implicit, so that escaping is what happens by default.
  Html(std::string_view text);
  Html(const std::string& text) : Html(std::string_view(text)) {}
  Html(const char* text) : Html(std::string_view(text)) {}

  /// For markup that holds nothing of the user's.
  [[nodiscard]] static Html trusted(std::string markup);

  Html& operator+=(const Html& more);
  [[nodiscard]] const std::string& markup() const { return markup_; }
  [[nodiscard]] bool empty() const { return markup_.empty(); }

 private:
  std::string markup_;
};

[[nodiscard]] Html operator+(Html first, const Html& second);

/// `opening` is a literal such as "p class=note".
[[nodiscard]] Html tag(const char* opening, const Html& content);

using Row = std::vector<Html>;

/// `header` may be empty.
[[nodiscard]] Html table_of(const Row& header, const std::vector<Row>& rows);

/// Such as "1.2346×10⁻⁷" or "∞"; a dash for NaN.
[[nodiscard]] std::string shown(double value, int digits = 5);
/// The same to the second digit of `error`.
[[nodiscard]] std::string shown_to(double value, double error);

/// What `make` gives, or a note on why it gave nothing: one damaged file spoils only its own part.
[[nodiscard]] Html or_apology(const std::function<Html()>& make);

}  // namespace qestim::detail::report
