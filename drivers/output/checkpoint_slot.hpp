#pragma once

#include <fstream>
#include <optional>

#include "drivers/formats/atomic_file.hpp"
#include "parallel/checkpoint_file.hpp"

namespace qestim::detail {

/// A checkpoint on the disk, NAME.qck, and the one before it, NAME.previous.qck.
class CheckpointSlot {
 public:
  /// `stem` is the path without its endings.
  explicit CheckpointSlot(const std::filesystem::path& stem);

  /// Opens the newest that is intact, if any, and adds a warning for a damaged one. Throws
  /// InputError if both are damaged, or if it is of a later release.
  bool open(std::vector<std::string>& warnings);
  /// An encoded section of the open checkpoint; empty if there is none, or it has been taken.
  [[nodiscard]] std::string take(const std::string& name);
  void close();
  [[nodiscard]] const std::filesystem::path& opened() const { return opened_; }

  /// These three throw RunError, and leave the earlier checkpoints whole if they do.
  void begin();
  void add(std::string_view section) { writer_->add(section); }
  void commit(Flush flush);

  void remove() const;

 private:
  /// The damage, if any.
  [[nodiscard]] std::optional<std::string> try_to_open(const std::filesystem::path& path);

  std::filesystem::path newest_;
  std::filesystem::path previous_;
  bool is_newest_damaged_ = false;

  std::filesystem::path opened_;
  std::ifstream stream_;
  std::map<std::string, SectionPlace> places_;

  std::optional<AtomicFile> file_;
  std::optional<CheckpointWriter> writer_;
};

}  // namespace qestim::detail
