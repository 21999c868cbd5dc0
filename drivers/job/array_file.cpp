#include "drivers/job/array_file.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cctype>
#include <cerrno>
#include <cstring>
#include <fstream>
#include <sstream>

#include "core/numerics/error.hpp"

namespace qestim::detail {
namespace {

void append_utf8(std::string& text, char32_t code) {
  if (code < 0x80) {
    text += char(code);
    return;
  }
  const int tail = code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
  text += char((0xFF80 >> tail) | (code >> (6 * tail)));
  for (int k = tail - 1; k >= 0; --k) text += char(0x80 | ((code >> (6 * k)) & 0x3F));
}

std::string from_utf16(std::string_view bytes, bool big_endian) {
  if (bytes.size() % 2 != 0) throw InputError("its UTF-16 text is cut short");
  const auto unit = [&](std::size_t at) {
    return char32_t(std::uint8_t(bytes[at + !big_endian]) << 8 |
                    std::uint8_t(bytes[at + big_endian]));
  };
  std::string text;
  for (std::size_t at = 0; at < bytes.size(); at += 2) {
    char32_t code = unit(at);
    if (code >> 10 == 0xD800 >> 10 && at + 2 < bytes.size()) {
      at += 2;
      code = 0x10000 + ((code & 0x3FF) << 10 | (unit(at) & 0x3FF));
    }
    append_utf8(text, code);
  }
  return text;
}

}  // namespace

std::string_view trim_blanks(std::string_view text) {
  constexpr std::string_view kBlanks = " \t\n";
  text.remove_prefix(std::min(text.find_first_not_of(kBlanks), text.size()));
  return text.substr(0, text.find_last_not_of(kBlanks) + 1);
}

std::string lower_case(std::string_view text) {
  std::string lowered(text);
  for (char& c : lowered) c = char(std::tolower(static_cast<unsigned char>(c)));
  return lowered;
}

std::string read_file_bytes(const std::filesystem::path& path) {
  std::error_code error;
  const std::filesystem::file_status status = std::filesystem::status(path, error);
  if (is_directory(status)) throw InputError("it is a folder");
  if (is_character_file(status) || is_block_file(status)) throw InputError("it is a device");
  const std::ifstream file(path, std::ios::binary);
  if (!file) throw InputError(lower_case(std::strerror(errno)));
  std::ostringstream bytes;
  bytes << file.rdbuf();
  return std::move(bytes).str();
}

std::string decode_text(std::string_view bytes) {
  std::string converted;
  if (bytes.starts_with("\xFF\xFE") || bytes.starts_with("\xFE\xFF")) {
    converted = from_utf16(bytes, bytes[0] == '\xFE');
    bytes = converted;
  }
  if (bytes.starts_with("\xEF\xBB\xBF")) bytes.remove_prefix(3);
  if (bytes.find('\0') != std::string_view::npos) {
    throw InputError("it is not text in UTF-8, nor in UTF-16 with a byte-order mark");
  }
  std::string text;
  text.reserve(bytes.size());
  for (std::size_t at = 0; at < bytes.size(); ++at) {
    if (!bytes.substr(at).starts_with("\r\n")) text += bytes[at] == '\r' ? '\n' : bytes[at];
  }
  return text;
}

SparseMatrix read_array_file(const std::filesystem::path& path) {
  const std::string bytes = read_file_bytes(path);
  const std::string extension = lower_case(path.extension().string());
  if (bytes.starts_with("\x93NUMPY") || extension == ".npy") return parse_npy(bytes);
  if (bytes.starts_with("PK\x03\x04")) {
    throw InputError("it is a zip archive; save the one array as .npy, .mtx or .csv");
  }
  const std::string text = decode_text(bytes);
  const bool is_market = extension == ".mtx" || lower_case(text.substr(0, 14)) == "%%matrixmarket";
  return is_market ? parse_matrix_market(text) : parse_text_table(text);
}

}  // namespace qestim::detail
