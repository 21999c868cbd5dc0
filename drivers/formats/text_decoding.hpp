#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <string_view>

#include "drivers/formats/limits.hpp"

// From users' bytes to text. Each throws InputError with the cause; the caller names the file.

namespace qestim::detail {

[[nodiscard]] std::string read_file_bytes(const std::filesystem::path& path,
                                          std::size_t most_bytes = kMostFileBytes);

/// From UTF-8, UTF-16 or UTF-32 to UTF-8, without a byte-order mark and with '\n' for line ends.
/// The bytes of a legacy code page are left as they are.
[[nodiscard]] std::string unify_text(std::string bytes);

/// The Windows code pages that hold characters which can have a meaning in a job.
enum class CodePage { kWestern = 1252, kGreek = 1253 };

/// The bytes of the valid UTF-8 character that `text` starts with; 0 if there is none.
[[nodiscard]] std::size_t utf8_length(std::string_view text);
/// Takes each byte that is not part of UTF-8 from the code page.
[[nodiscard]] std::string as_utf8(std::string text, CodePage page);

/// All of the above for a file of numbers, whose other characters are in headings and comments.
/// Typographic minus signs and spaces become plain ones.
[[nodiscard]] std::string decode_text(std::string bytes);

/// decode_text for a stream that must not be read beyond the end of a line. UTF-16 needs its mark.
class LineDecoder {
 public:
  /// Gives the line that this byte ends, if it ends one. A very long line is cut short with "...".
  [[nodiscard]] std::optional<std::string> add(char byte);
  /// At the end of the stream: the last line, if it lacks its end.
  [[nodiscard]] std::optional<std::string> finish();

 private:
  [[nodiscard]] std::string take_line();

  /// The byte-order mark of UTF-16, or nothing.
  std::string mark_;
  std::string line_;
  std::string unit_;
  std::size_t bytes_read_ = 0;
  bool follows_return_ = false;
  bool is_cut_ = false;
};

[[nodiscard]] std::string_view trim_blanks(std::string_view text);
[[nodiscard]] std::string lower_case(std::string_view text);

}  // namespace qestim::detail
