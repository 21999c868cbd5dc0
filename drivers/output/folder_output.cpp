#include "drivers/output/folder_output.hpp"

#include <fmt/format.h>

#include "core/numerics/error.hpp"
#include "drivers/formats/array_writer.hpp"

namespace qestim::detail {
namespace {

PointArray array_of(std::vector<Index> shape, std::span<const double> values) {
  return {{}, std::move(shape), {values.begin(), values.end()}};
}

PointArray array_of(std::vector<Index> shape, std::span<const Complex> values) {
  PointArray array = array_of(std::move(shape),
                              {reinterpret_cast<const double*>(values.data()), 2 * values.size()});
  array.is_complex = true;
  return array;
}

template <class Rows>
PointArray array_of_table(const Rows& rows, const std::vector<std::string>& header) {
  const Rows by_row = rows.transpose();
  PointArray array = array_of({rows.rows(), rows.cols()}, std::span(by_row.data(), by_row.size()));
  array.is_table = true;
  array.columns = header;
  return array;
}

}  // namespace

FolderOutput::FolderOutput(std::filesystem::path folder, Listener listener,
                           TaskSurroundings surroundings)
    : folder_(std::move(folder)),
      listener_(std::move(listener)),
      surroundings_(std::move(surroundings)) {}

void FolderOutput::write_csv(const std::string& name, const RealMatrix& rows,
                             const std::vector<std::string>& header) {
  if (gathers_) return keep_array(name, array_of_table(rows, header));
  attempt(name, [&](const auto& path) { save_csv(path, rows, header); });
}

void FolderOutput::write_csv(const std::string& name, const Matrix& rows) {
  if (gathers_) return keep_array(name, array_of_table(rows, {}));
  attempt(name, [&](const auto& path) { save_csv(path, rows); });
}

void FolderOutput::write_npy(const std::string& name, const std::vector<Index>& shape,
                             std::span<const double> values) {
  if (gathers_) return keep_array(name, array_of(shape, values));
  attempt(name, [&](const auto& path) { save_npy(path, shape, values); });
}

void FolderOutput::write_npy(const std::string& name, const std::vector<Index>& shape,
                             std::span<const Complex> values) {
  if (gathers_) return keep_array(name, array_of(shape, values));
  attempt(name, [&](const auto& path) { save_npy(path, shape, values); });
}

void FolderOutput::keep_array(const std::string& name, PointArray array) {
  array.name = name.substr(0, name.rfind('.'));
  // Where there are both files, the .npy has the true shape.
  const auto known = arrays_.find(array.name);
  if (array.is_table && known != arrays_.end() && !known->second.is_table) return;
  arrays_[array.name] = array;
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
