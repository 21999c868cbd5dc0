#include <algorithm>

#include "parallel/checkpoint_file.hpp"
#include "parallel/checkpoint_section.hpp"
#include "tests/fuzz/promises.hpp"
#include "tests/fuzz/targets.hpp"

namespace qestim::detail {
namespace {

/// No search guesses a CRC, so this writes the right ones as far as the lengths lead.
std::string with_mended_checksums(std::string bytes) {
  constexpr std::size_t kStartBytes = 12;
  constexpr std::size_t kLengthBytes = 8;
  constexpr std::size_t kChecksumBytes = 4;
  std::uint32_t crc = 0;
  std::size_t covered = kStartBytes;
  for (std::size_t at = 0; at + covered + kChecksumBytes <= bytes.size();) {
    crc = checksum(std::string_view(bytes).substr(at, covered), crc);
    at += covered;
    for (std::size_t k = 0; k < kChecksumBytes; ++k) bytes[at++] = char(crc >> (8 * k));
    if (at + kLengthBytes > bytes.size()) break;
    std::uint64_t length = 0;
    for (std::size_t k = kLengthBytes; k-- > 0;)
      length = length << 8U | std::uint8_t(bytes[at + k]);
    covered = kLengthBytes + std::min<std::uint64_t>(length, bytes.size());
  }
  return bytes;
}

/// Here a section can grow and shrink without a matching change to its frame.
std::string as_only_section(std::string_view section) {
  std::string bytes;
  CheckpointWriter writer([&](std::string_view piece) { bytes += piece; });
  writer.add(section);
  writer.finish();
  return bytes;
}

/// Each way in which a resumed run may ask for a field of this type.
void try_field(const Archive& archive, const std::string& name, const Section::Field& field) {
  if (std::holds_alternative<std::vector<double>>(field)) {
    std::vector<Complex> pairs;
    Matrix matrix;
    allowing_refusal([&] { archive.keep_list(name, pairs); });
    allowing_refusal([&] { archive.keep_matrix(name, matrix); });
  } else if (std::holds_alternative<std::vector<std::int64_t>>(field)) {
    int count = 0;
    std::vector<std::string> texts;
    allowing_refusal([&] { archive.keep(name, count, 9); });
    require_promise(count >= 0 && count <= 9, "a count is within its range");
    allowing_refusal([&] { archive.keep_list(name.substr(0, name.rfind('.')), texts); });
  } else {
    float number = 0;
    allowing_refusal([&] { archive.keep(name, number); });
  }
}

void try_checkpoint(std::string_view bytes) {
  for (auto& [name, section] : parse_checkpoint(bytes)) {
    const std::string saved = encode_section(section);
    require_promise(saved.size() < bytes.size(), "a section holds no more than its file");
    require_promise(encode_section(decode_section(saved)) == saved, "a section can be saved again");
    const Archive archive = Archive::reading(section);
    for (const auto& [key, field] : section.fields) try_field(archive, key, field);
  }
}

}  // namespace

void fuzz_checkpoint(std::string_view bytes) {
  allowing_refusal([&] { try_checkpoint(bytes); });
  allowing_refusal([&] { try_checkpoint(with_mended_checksums(std::string(bytes))); });
  allowing_refusal([&] { try_checkpoint(as_only_section(bytes)); });
}

}  // namespace qestim::detail
