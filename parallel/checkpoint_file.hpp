#pragma once

#include <iosfwd>
#include <string_view>

#include "core/numerics/archive.hpp"
#include "core/numerics/error.hpp"

// The frame around a checkpoint's sections; docs/checkpoints.md gives its bytes. Neither side holds
// more than one section at a time.

namespace qestim::detail {

/// It rises only if a stored name changes its meaning, and every earlier version stays readable.
inline constexpr std::uint32_t kCheckpointVersion = 1;

/// An intact checkpoint that a later release wrote.
class LaterCheckpoint : public InputError {
 public:
  using InputError::InputError;
};

/// CRC-32, continued from the checksum of the bytes before.
[[nodiscard]] std::uint32_t checksum(std::string_view bytes, std::uint32_t before = 0);

class CheckpointWriter {
 public:
  explicit CheckpointWriter(std::function<void(std::string_view)> write);

  /// Takes what `encode_section` gave.
  void add(std::string_view section);
  void finish() { add({}); }

 private:
  void put(std::string_view bytes);
  void put_checksum();

  std::function<void(std::string_view)> write_;
  std::uint32_t checksum_ = 0;
};

/// Where the bytes of a section lie.
struct SectionPlace {
  std::uint64_t offset;
  std::uint64_t size;
};

/// Checks a whole checkpoint of `size` bytes, and lists its sections. Throws InputError, with the
/// kind of damage.
[[nodiscard]] std::map<std::string, SectionPlace> index_checkpoint(std::istream& stream,
                                                                   std::uint64_t size);

/// The same checks, and every section by its name.
[[nodiscard]] std::map<std::string, Section> parse_checkpoint(std::string_view bytes);

}  // namespace qestim::detail
