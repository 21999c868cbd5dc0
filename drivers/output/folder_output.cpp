#include "drivers/output/folder_output.hpp"

#include <fmt/format.h>

#include "core/numerics/error.hpp"
#include "drivers/formats/array_writer.hpp"

namespace qestim::detail {

FolderOutput::FolderOutput(std::filesystem::path folder, Listener listener,
                           TaskSurroundings surroundings)
    : folder_(std::move(folder)),
      listener_(std::move(listener)),
      surroundings_(std::move(surroundings)) {}

void FolderOutput::write_csv(const std::string& name, const RealMatrix& rows,
                             const std::vector<std::string>& header) {
  attempt(name, [&](const auto& path) { save_csv(path, rows, header); });
}

void FolderOutput::write_csv(const std::string& name, const Matrix& rows) {
  attempt(name, [&](const auto& path) { save_csv(path, rows); });
}

void FolderOutput::write_npy(const std::string& name, const std::vector<Index>& shape,
                             std::span<const double> values) {
  attempt(name, [&](const auto& path) { save_npy(path, shape, values); });
}

void FolderOutput::write_npy(const std::string& name, const std::vector<Index>& shape,
                             std::span<const Complex> values) {
  attempt(name, [&](const auto& path) { save_npy(path, shape, values); });
}

void FolderOutput::progress(std::int64_t episode, double fraction_done, double best) {
  listener_.progress(episode, fraction_done, best);
}

void FolderOutput::warn(std::string message) { listener_.warn(std::move(message)); }

void FolderOutput::summarise(std::string line) { listener_.summarise(std::move(line)); }

void FolderOutput::require_written() const {
  if (failure_) throw RunError(*failure_);
}

void FolderOutput::attempt(const std::string& name,
                           const std::function<void(const std::filesystem::path&)>& save) {
  if (failure_) return;
  const std::filesystem::path path = folder_ / name;
  try {
    std::filesystem::create_directories(path.parent_path());
    save(path);
    written_.insert(name);
  } catch (const std::filesystem::filesystem_error& error) {
    failure_ = fmt::format("cannot write {}: {}", path.string(), error.code().message());
  } catch (const RunError& error) {
    failure_ = error.what();
  }
}

}  // namespace qestim::detail
