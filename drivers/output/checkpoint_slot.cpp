#include "drivers/output/checkpoint_slot.hpp"

#include <fmt/format.h>

namespace qestim::detail {
namespace {

/// A file that cannot be looked at may well be there.
bool may_exist(const std::filesystem::path& path) {
  std::error_code ignored;
  return std::filesystem::status(path, ignored).type() != std::filesystem::file_type::not_found;
}

}  // namespace

CheckpointSlot::CheckpointSlot(const std::filesystem::path& stem)
    : newest_(stem.string() + ".qck"), previous_(stem.string() + ".previous.qck") {}

std::optional<std::string> CheckpointSlot::try_to_open(const std::filesystem::path& path) {
  close();
  std::error_code error;
  const std::uintmax_t size = std::filesystem::file_size(path, error);
  if (!error) stream_.open(path, std::ios::binary);
  if (!stream_.is_open()) {
    if (!error) error.assign(errno, std::generic_category());
    throw InputError(
        fmt::format("cannot resume: cannot read {}: {}", path.string(), error.message()));
  }
  try {
    places_ = index_checkpoint(stream_, size);
  } catch (const LaterCheckpoint& later) {
    throw InputError(
        fmt::format("cannot resume: {} is of a later release: {}", path.string(), later.what()));
  } catch (const InputError& damage) {
    return fmt::format("the checkpoint {} is damaged ({})", path.string(), damage.what());
  }
  opened_ = path;
  return std::nullopt;
}

bool CheckpointSlot::open(std::vector<std::string>& warnings) {
  std::optional<std::string> damage;
  if (may_exist(newest_)) {
    damage = try_to_open(newest_);
    if (!damage) return true;
    is_newest_damaged_ = true;
  }
  if (!may_exist(previous_)) {
    if (damage) warnings.push_back(*damage + "; none came before it, so its work is done again");
    return false;
  }
  if (const std::optional<std::string> older = try_to_open(previous_)) {
    throw InputError(fmt::format(
        "cannot resume: {}{}; remove {} to do that work again, or start the job anew with --force",
        damage ? *damage + ", and " : "", *older, damage ? "both" : "it"));
  }
  if (damage) {
    warnings.push_back(fmt::format("{}; going on from the one before, {}", *damage,
                                   previous_.filename().string()));
  }
  return true;
}

std::string CheckpointSlot::take(const std::string& name) {
  const auto entry = places_.extract(name);
  if (entry.empty()) return {};
  std::string bytes(entry.mapped().size, '\0');
  stream_.seekg(static_cast<std::streamoff>(entry.mapped().offset));
  if (!stream_.read(bytes.data(), std::ssize(bytes))) {
    throw RunError(fmt::format("cannot read {}", opened_.string()));
  }
  return bytes;
}

void CheckpointSlot::close() {
  places_.clear();
  stream_ = std::ifstream();
}

void CheckpointSlot::begin() {
  close();
  std::error_code error;
  std::filesystem::create_directories(newest_.parent_path(), error);
  if (error) throw RunError(fmt::format("cannot write {}: {}", newest_.string(), error.message()));
  file_.emplace(newest_);
  writer_.emplace([this](std::string_view bytes) { file_->write(bytes); });
}

void CheckpointSlot::commit(Flush flush) {
  writer_->finish();
  // A damaged file must not displace the good one before it.
  file_->commit(flush, is_newest_damaged_ ? std::filesystem::path() : previous_);
  file_.reset();
  is_newest_damaged_ = false;
  if (flush == Flush::kYes) flush_to_disk(newest_.parent_path());
}

void CheckpointSlot::remove() const {
  std::error_code ignored;
  std::filesystem::remove(previous_, ignored);
  std::filesystem::remove(newest_, ignored);
}

}  // namespace qestim::detail
