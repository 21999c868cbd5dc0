#include "drivers/formats/text_decoding.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cctype>
#include <cerrno>
#include <cstring>
#include <fstream>
#include <utility>

#include "core/expressions/characters.hpp"
#include "core/numerics/error.hpp"

namespace qestim::detail {
namespace {

using namespace std::string_view_literals;

constexpr std::string_view kUtf8Mark = "\xEF\xBB\xBF";
constexpr char32_t kUnknownCharacter = 0xFFFD;

bool is_ascii_byte(char c) { return (c & 0x80) == 0; }

void append_utf8(std::string& text, char32_t code) {
  if (code < 0x80) {
    text += char(code);
    return;
  }
  if (code > 0x10FFFF || code >> 11 == 0xD800 >> 11) code = kUnknownCharacter;
  const int tail = code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
  text += char((0xFF80 >> tail) | (code >> (6 * tail)));
  for (int k = tail - 1; k >= 0; --k) text += char(0x80 | ((code >> (6 * k)) & 0x3F));
}

struct WideEncoding {
  std::size_t unit_bytes;
  bool big_endian;
};

/// Without a mark, UTF-16 shows by the zero beside each ASCII character.
std::optional<WideEncoding> wide_encoding(std::string_view bytes) {
  if (bytes.starts_with("\xFF\xFE\0\0"sv)) return WideEncoding{4, false};
  if (bytes.starts_with("\0\0\xFE\xFF"sv)) return WideEncoding{4, true};
  if (bytes.starts_with("\xFF\xFE")) return WideEncoding{2, false};
  if (bytes.starts_with("\xFE\xFF")) return WideEncoding{2, true};
  const std::string_view start = bytes.substr(0, 4096);
  std::size_t zeros[2] = {};
  for (std::size_t at = 0; at < start.size(); ++at) zeros[at % 2] += start[at] == 0 ? 1 : 0;
  if (4 * std::max(zeros[0], zeros[1]) <= start.size()) return std::nullopt;
  return WideEncoding{2, zeros[0] > zeros[1]};
}

std::string from_wide(std::string_view bytes, WideEncoding encoding) {
  const std::size_t width = encoding.unit_bytes;
  if (bytes.size() % width != 0) {
    throw InputError(
        fmt::format("its UTF-{} text is cut short, or mixed with another encoding", 8 * width));
  }
  const auto unit = [&](std::size_t at) {
    char32_t code = 0;
    for (std::size_t k = 0; k < width; ++k) {
      code = code << 8 | std::uint8_t(bytes[at + (encoding.big_endian ? k : width - 1 - k)]);
    }
    return code;
  };
  std::string text;
  text.reserve(bytes.size() / width);
  for (std::size_t at = 0; at < bytes.size(); at += width) {
    char32_t code = unit(at);
    if (code >> 10 == 0xD800 >> 10 && at + width < bytes.size() &&
        unit(at + width) >> 10 == 0xDC00 >> 10) {
      at += width;
      code = 0x10000 + ((code & 0x3FF) << 10 | (unit(at) & 0x3FF));
    }
    append_utf8(text, code);
  }
  return text;
}

/// In place. Files that were joined have a byte-order mark at the start of each part.
void unify_lines(std::string& text) {
  std::size_t kept = 0;
  for (std::size_t at = 0; at < text.size(); ++at) {
    const char c = text[at];
    if (c == kUtf8Mark[0] && (kept == 0 || text[kept - 1] == '\n') &&
        text.compare(at, kUtf8Mark.size(), kUtf8Mark) == 0) {
      at += kUtf8Mark.size() - 1;
    } else if (c != '\r' || text[at + 1] != '\n') {
      text[kept++] = c == '\r' ? '\n' : c;
    }
  }
  text.resize(kept);
  // Windows' copy command ends the files that it joins with Ctrl-Z.
  if (text.ends_with("\n\x1A")) text.pop_back();
}

char32_t from_code_page(std::uint8_t byte, CodePage page) {
  constexpr std::u16string_view kFrom0x80 =
      u"€\uFFFD‚ƒ„…†‡ˆ‰Š‹Œ\uFFFDŽ\uFFFD\uFFFD‘’“”•–—˜™š›œ\uFFFDžŸ";
  static_assert(kFrom0x80.size() == 0x20);
  if (byte < 0xA0) return kFrom0x80[byte - 0x80];
  const bool is_greek = page == CodePage::kGreek && byte >= 0xB8 && byte != 0xBB && byte != 0xBD;
  return is_greek ? U'\u0391' + byte - 0xC1 : byte;
}

std::string with_plain_signs(std::string text) {
  std::size_t kept = 0;
  for (std::size_t at = 0; at < text.size();) {
    const std::string_view c =
        is_ascii_byte(text[at]) ? "" : first_character(std::string_view(text).substr(at));
    const char plain = c.empty() ? '\0' : plain_sign(c);
    text[kept++] = plain != 0 ? plain : text[at];
    at += plain != 0 ? c.size() : 1;
  }
  text.resize(kept);
  return text;
}

}  // namespace

std::string_view trim_blanks(std::string_view text) {
  const auto is_blank = [](char c) { return c == ' ' || c == '\t' || c == '\n'; };
  while (!text.empty() && is_blank(text.front())) text.remove_prefix(1);
  while (!text.empty() && is_blank(text.back())) text.remove_suffix(1);
  return text;
}

std::string lower_case(std::string_view text) {
  std::string lowered(text);
  for (char& c : lowered) c = char(std::tolower(static_cast<unsigned char>(c)));
  return lowered;
}

std::string read_file_bytes(const std::filesystem::path& path, std::size_t most_bytes) {
  std::error_code error;
  const std::filesystem::file_status status = std::filesystem::status(path, error);
  if (is_directory(status)) throw InputError("it is a folder");
  if (is_character_file(status) || is_block_file(status)) throw InputError("it is a device");
  std::ifstream file(path, std::ios::binary);
  if (!file) throw InputError(lower_case(std::strerror(errno)));
  const auto require_room = [&](std::uintmax_t size) {
    if (size <= most_bytes) return;
    throw InputError(fmt::format("it is larger than the limit of {} MB", most_bytes / 1'000'000));
  };
  std::string bytes;
  if (const std::uintmax_t size = file_size(path, error); !error) {
    require_room(size);
    bytes.reserve(size);
  }
  // A pipe has no size to ask for.
  for (char block[1 << 16]; file.read(block, sizeof block).gcount() > 0;) {
    require_room(bytes.size() + std::size_t(file.gcount()));
    bytes.append(block, std::size_t(file.gcount()));
  }
  if (file.bad()) throw InputError("reading it failed part of the way");
  return bytes;
}

std::string unify_text(std::string bytes) {
  if (const std::optional<WideEncoding> wide = wide_encoding(bytes))
    bytes = from_wide(bytes, *wide);
  if (bytes.find('\0') != std::string::npos) {
    throw InputError("it holds zero bytes, so it is not text; save it as UTF-8 text or CSV");
  }
  unify_lines(bytes);
  return bytes;
}

std::size_t utf8_length(std::string_view text) {
  if (text.empty()) return 0;
  const auto lead = std::uint8_t(text[0]);
  if (lead < 0x80) return 1;
  const std::size_t size = lead < 0xE0 ? 2 : lead < 0xF0 ? 3 : 4;
  if (lead < 0xC2 || lead > 0xF4 || first_character(text.substr(0, size)).size() < size) return 0;
  // Overlong forms, surrogates and codes beyond Unicode show in the second byte.
  const auto second = std::uint8_t(text[1]);
  const int least = lead == 0xE0 ? 0xA0 : lead == 0xF0 ? 0x90 : 0x80;
  const int most = lead == 0xED ? 0x9F : lead == 0xF4 ? 0x8F : 0xBF;
  return second >= least && second <= most ? size : 0;
}

std::string as_utf8(std::string text, CodePage page) {
  if (std::ranges::all_of(text, is_ascii_byte)) return text;
  std::string converted;
  converted.reserve(text.size());
  for (std::string_view rest = text; !rest.empty();) {
    const std::size_t size = utf8_length(rest);
    if (size == 0) append_utf8(converted, from_code_page(std::uint8_t(rest[0]), page));
    converted += rest.substr(0, size);
    rest.remove_prefix(std::max<std::size_t>(size, 1));
  }
  return converted;
}

std::string decode_text(std::string bytes) {
  return with_plain_signs(as_utf8(unify_text(std::move(bytes)), CodePage::kWestern));
}

std::optional<std::string> LineDecoder::add(char byte) {
  constexpr std::size_t kLongestLine = 1000;
  unit_ += byte;
  if (++bytes_read_ == 2 && (line_ + unit_ == "\xFF\xFE" || line_ + unit_ == "\xFE\xFF")) {
    mark_ = std::exchange(line_, {}) + std::exchange(unit_, {});
  }
  const std::size_t width = mark_.empty() ? 1 : 2;
  if (unit_.size() < width) return std::nullopt;
  const std::string unit = std::exchange(unit_, {});
  const std::size_t low = mark_ == "\xFE\xFF" ? 1 : 0;
  const char c = width == 1 || unit[1 - low] == 0 ? unit[low] : '?';
  if (std::exchange(follows_return_, c == '\r') && c == '\n') return std::nullopt;
  if (c == '\n' || c == '\r') return take_line();
  is_cut_ = line_.size() >= kLongestLine * width;
  if (!is_cut_) line_ += unit;
  return std::nullopt;
}

std::optional<std::string> LineDecoder::finish() {
  is_cut_ = is_cut_ || !std::exchange(unit_, {}).empty();
  if (line_.empty() && !is_cut_) return std::nullopt;
  return take_line();
}

/// Never throws: what is not text shows when the line is read as a number.
std::string LineDecoder::take_line() {
  std::string line = std::exchange(line_, {});
  if (!mark_.empty()) line = from_wide(line, {2, mark_ == "\xFE\xFF"});
  std::ranges::replace(line, '\0', '?');
  unify_lines(line);
  if (std::exchange(is_cut_, false)) line += "...";
  return with_plain_signs(as_utf8(std::move(line), CodePage::kWestern));
}

}  // namespace qestim::detail
