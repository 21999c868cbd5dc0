#include "drivers/entries/job_text.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cctype>

#include "core/expressions/characters.hpp"
#include "drivers/formats/text_lines.hpp"

namespace qestim::detail {
namespace {

enum class TomlPart { kBare, kString, kComment };

/// The bytes of the string that `text` starts with, as far as it goes.
std::size_t toml_string_length(std::string_view text) {
  const char quote = text[0];
  const bool is_long = text.starts_with(std::string(3, quote));
  const std::string_view closing = text.substr(0, is_long ? 3 : 1);
  for (std::size_t at = closing.size(); at < text.size(); ++at) {
    if (text[at] == '\n' && !is_long) return at;
    if (text.substr(at).starts_with(closing)) {
      // A long string may end in quotes of its own.
      return is_long ? std::min(text.find_first_not_of(quote, at), text.size()) : at + 1;
    }
    if (text[at] == '\\' && quote == '"') ++at;
  }
  return text.size();
}

template <class Visit>
void for_each_toml_part(std::string_view text, const Visit& visit) {
  const auto opens_part = [](char c) { return c == '#' || c == '"' || c == '\''; };
  while (!text.empty()) {
    const TomlPart part = text[0] == '#'        ? TomlPart::kComment
                          : opens_part(text[0]) ? TomlPart::kString
                                                : TomlPart::kBare;
    const std::size_t size =
        part == TomlPart::kComment ? std::min(text.find('\n'), text.size())
        : part == TomlPart::kString
            ? toml_string_length(text)
            : std::size_t(std::ranges::find_if(text, opens_part) - text.begin());
    visit(part, text.substr(0, size));
    text.remove_prefix(size);
  }
}

/// A Greek letter stands by itself as a name, where an accented one is part of a file's name.
std::optional<CodePage> guess_code_page(std::string_view text) {
  std::optional<CodePage> page;
  for_each_toml_part(text, [&](TomlPart part, std::string_view piece) {
    const auto is_latin = [&](std::size_t at) {
      return at < piece.size() && std::isalpha(std::uint8_t(piece[at])) != 0;
    };
    for (std::size_t at = 0; part != TomlPart::kComment && at < piece.size();) {
      const std::size_t size = utf8_length(piece.substr(at));
      const auto byte = std::uint8_t(piece[at]);
      if (size == 0 && byte != 0xA0 && !page) page = CodePage::kWestern;
      // 0xD7 is the Western multiplication sign.
      if (size == 0 && byte > 0xC0 && byte != 0xD7 && !is_latin(at - 1) && !is_latin(at + 1)) {
        page = CodePage::kGreek;
      }
      at += std::max<std::size_t>(size, 1);
    }
  });
  return page;
}

}  // namespace

void require_toml_limits(std::string_view text) {
  std::size_t line = 1;
  std::size_t values = 0;
  int brackets = 0;
  int dots = 0;
  for_each_toml_part(text, [&](TomlPart part, std::string_view piece) {
    for (const char c : piece) {
      line += c == '\n' ? 1 : 0;
      if (part != TomlPart::kBare) continue;
      if (c == '[' || c == '{') ++brackets;
      if (c == ']' || c == '}') brackets = std::max(brackets - 1, 0);
      dots = c == '\n' || c == ',' || c == '=' ? 0 : dots + int(c == '.');
      values += c == ',' || c == '=' || c == '[' || (c == '.' && dots > 1) ? 1 : 0;
      if (brackets > kDeepestJobNesting || dots >= kDeepestJobNesting) {
        throw LineError(line, fmt::format("more than {} levels of nesting", kDeepestJobNesting));
      }
      if (values > kMostJobValues) {
        throw LineError(line, fmt::format("more than {} values; put long lists into array files",
                                          kMostJobValues));
      }
    }
  });
}

DecodedJob decode_job(std::string bytes) {
  std::string text = unify_text(std::move(bytes));
  require_toml_limits(text);
  DecodedJob job{{}, guess_code_page(text)};
  text = as_utf8(std::move(text), job.guess.value_or(CodePage::kWestern));
  job.text.reserve(text.size());
  for_each_toml_part(text, [&](TomlPart part, std::string_view piece) {
    while (part == TomlPart::kBare && !piece.empty()) {
      const std::string_view c = first_character(piece);
      const char plain = c.size() > 1 ? plain_sign(c) : '\0';
      job.text += plain != 0 ? std::string_view(&plain, 1) : c;
      piece.remove_prefix(c.size());
    }
    job.text += piece;
  });
  return job;
}

}  // namespace qestim::detail
