#include "parallel/checkpoint_file.hpp"

#include <fmt/format.h>
#include <zlib.h>

#include <sstream>

#include "parallel/checkpoint_section.hpp"

namespace qestim::detail {
namespace {

constexpr std::string_view kCheckpointMark = "qestimCK";
constexpr std::size_t kShortNumber = 4;
constexpr std::size_t kLongNumber = 8;

std::string little_endian(std::uint64_t value, std::size_t size) {
  std::string bytes;
  for (; bytes.size() < size; value >>= 8U) bytes += static_cast<char>(value & 0xFFU);
  return bytes;
}

class FrameReader {
 public:
  FrameReader(std::istream& stream, std::uint64_t size) : stream_(stream), size_(size) {}

  [[nodiscard]] std::uint64_t offset() const { return offset_; }

  /// Bytes that the checksums cover.
  std::string take(std::uint64_t count) {
    std::string bytes = read(count);
    checksum_ = checksum(bytes, checksum_);
    return bytes;
  }

  std::uint64_t take_number(std::size_t size) {
    const std::string bytes = take(size);
    std::uint64_t value = 0;
    for (std::size_t k = size; k-- > 0;) value = value << 8U | static_cast<unsigned char>(bytes[k]);
    return value;
  }

  void verify() {
    if (read(kShortNumber) != little_endian(checksum_, kShortNumber)) {
      throw InputError("a checksum is wrong");
    }
  }

 private:
  std::string read(std::uint64_t count) {
    if (count > size_ - offset_) throw InputError("it ends early");
    std::string bytes(count, '\0');
    if (!stream_.read(bytes.data(), std::ssize(bytes))) throw InputError("it cannot be read");
    offset_ += count;
    return bytes;
  }

  std::istream& stream_;
  std::uint64_t size_;
  std::uint64_t offset_ = 0;
  std::uint32_t checksum_ = 0;
};

}  // namespace

std::uint32_t checksum(std::string_view bytes, std::uint32_t before) {
  // zlib takes a null pointer as a request for its first value.
  if (bytes.empty()) return before;
  return ::crc32_z(before, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size());
}

CheckpointWriter::CheckpointWriter(std::function<void(std::string_view)> write)
    : write_(std::move(write)) {
  put(kCheckpointMark);
  put(little_endian(kCheckpointVersion, kShortNumber));
  put_checksum();
}

void CheckpointWriter::add(std::string_view section) {
  put(little_endian(section.size(), kLongNumber));
  put(section);
  put_checksum();
}

void CheckpointWriter::put(std::string_view bytes) {
  checksum_ = checksum(bytes, checksum_);
  write_(bytes);
}

// A CRC that took in its own value would forget all that came before.
void CheckpointWriter::put_checksum() { write_(little_endian(checksum_, kShortNumber)); }

std::map<std::string, SectionPlace> index_checkpoint(std::istream& stream, std::uint64_t size) {
  FrameReader reader(stream, size);
  if (reader.take(kCheckpointMark.size()) != kCheckpointMark) {
    throw InputError("it does not start as a checkpoint does");
  }
  const std::uint64_t version = reader.take_number(kShortNumber);
  reader.verify();
  if (version > kCheckpointVersion) {
    throw LaterCheckpoint(fmt::format("it has version {}, and this qestim reads up to version {}",
                                      version, kCheckpointVersion));
  }
  std::map<std::string, SectionPlace> places;
  while (const std::uint64_t length = reader.take_number(kLongNumber)) {
    const SectionPlace place{reader.offset(), length};
    const std::string bytes = reader.take(length);
    reader.verify();
    if (!places.emplace(decode_section(bytes).name, place).second) {
      throw InputError("it has two sections of one name");
    }
  }
  reader.verify();
  if (reader.offset() != size) throw InputError("it goes on after its end");
  return places;
}

std::map<std::string, Section> parse_checkpoint(std::string_view bytes) {
  std::istringstream stream{std::string(bytes)};
  std::map<std::string, Section> sections;
  for (const auto& [name, place] : index_checkpoint(stream, bytes.size())) {
    sections[name] = decode_section(bytes.substr(place.offset, place.size));
  }
  return sections;
}

}  // namespace qestim::detail
