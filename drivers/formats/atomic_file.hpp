#pragma once

#include <filesystem>
#include <string>
#include <string_view>

namespace qestim::detail {

/// Whether a write waits until the disk has the file, so that it also survives a loss of power.
enum class Flush { kNo, kYes };

/// A file that appears whole or not at all: it is written under a temporary name, flushed to the
/// disk and renamed. Every failure is a RunError that names the file and the cause.
class AtomicFile {
 public:
  explicit AtomicFile(std::filesystem::path path);
  /// Without `commit`, leaves the disk as it was.
  ~AtomicFile();
  AtomicFile(const AtomicFile&) = delete;
  AtomicFile& operator=(const AtomicFile&) = delete;

  void write(std::string_view bytes);
  /// The file that it replaces is kept as `spare`, if that is named.
  void commit(Flush flush = Flush::kYes, const std::filesystem::path& spare = {});

 private:
  void write_through(std::string_view bytes);
  [[noreturn]] void fail() const;

  std::filesystem::path path_;
  std::filesystem::path temporary_;
  std::string buffer_;
  int descriptor_ = -1;
};

void write_file(const std::filesystem::path& path, std::string_view bytes);

/// Of a file, or of the names in a folder; as far as the file system can.
void flush_to_disk(const std::filesystem::path& path);

}  // namespace qestim::detail
