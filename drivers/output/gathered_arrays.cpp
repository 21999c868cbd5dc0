#include "drivers/output/gathered_arrays.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <fstream>
#include <numeric>

#include "core/numerics/error.hpp"
#include "drivers/formats/array_writer.hpp"

namespace qestim::detail {
namespace {

Index entry_count(std::span<const Index> shape) {
  return std::accumulate(shape.begin(), shape.end(), Index{1}, std::multiplies());
}

/// Where an entry of an array of `shape` stands in a `larger` one, which may have further axes.
Index place_within(Index entry, std::span<const Index> shape, std::span<const Index> larger) {
  Index place = 0;
  Index stride = entry_count(larger.subspan(shape.size()));
  for (std::size_t axis = shape.size(); axis-- > 0; stride *= larger[axis]) {
    place += entry % shape[axis] * stride;
    entry /= shape[axis];
  }
  return place;
}

bool is_within_folder(const std::string& name) {
  return !name.starts_with('/') && name.find("..") == std::string::npos;
}

using Slices = std::map<std::size_t, const PointArray*>;

std::vector<Index> shape_of_all(const Slices& slices) {
  std::vector<Index> shape;
  for (const auto& [point, array] : slices) {
    shape.resize(std::max(shape.size(), array->shape.size()), 1);
    for (std::size_t axis = 0; axis < array->shape.size(); ++axis) {
      shape[axis] = std::max(shape[axis], array->shape[axis]);
    }
  }
  const PointArray& first = *slices.begin()->second;
  // A file with a number on each line.
  if (first.is_table && first.columns.empty() && shape.back() == 1) shape.pop_back();
  return shape;
}

std::vector<Index> save_slices(const std::filesystem::path& path, std::size_t point_count,
                               const Slices& slices) {
  std::vector<Index> shape = shape_of_all(slices);
  const Index parts = slices.begin()->second->is_complex ? 2 : 1;
  const Index stride = parts * entry_count(shape);
  std::vector<double> all(point_count * stride, NAN);
  for (const auto& [point, array] : slices) {
    const auto own = std::span(array->shape).first(std::min(shape.size(), array->shape.size()));
    for (Index entry = 0; entry < entry_count(array->shape); ++entry) {
      std::copy_n(&array->values[parts * entry], parts,
                  &all[point * stride + parts * place_within(entry, own, shape)]);
    }
  }
  shape.insert(shape.begin(), static_cast<Index>(point_count));
  std::error_code ignored;
  std::filesystem::create_directories(path.parent_path(), ignored);
  if (parts == 1) {
    save_npy(path, shape, all);
  } else {
    save_npy(path, shape, {reinterpret_cast<const Complex*>(all.data()), all.size() / 2});
  }
  return shape;
}

}  // namespace

void PointArray::keep(const Archive& archive) {
  archive.keep_text("name", name);
  archive.keep_list("shape", shape);
  archive.keep_list("values", values);
  archive.keep("is_complex", is_complex);
  archive.keep("is_table", is_table);
  archive.keep_list("column", columns);
  double count = is_complex ? 2 : 1;
  for (const Index length : shape) count *= length < 0 ? NAN : static_cast<double>(length);
  archive.require(!shape.empty() && count == static_cast<double>(values.size()), "shape");
  archive.require(is_within_folder(name), "name");
}

Json save_gathered(const std::filesystem::path& folder, std::size_t point_count,
                   const std::map<std::size_t, std::span<const PointArray>>& points) {
  std::map<std::string, Slices> by_name;
  for (const auto& [point, arrays] : points) {
    for (const PointArray& array : arrays) by_name[array.name + ".npy"][point] = &array;
  }
  Json described = Json::object();
  for (const auto& [name, slices] : by_name) {
    Json& entry = described[name] = {{"shape", save_slices(folder / name, point_count, slices)}};
    const PointArray& first = *slices.begin()->second;
    if (first.is_table) entry["columns"] = first.columns;
    if (first.is_complex) entry["complex"] = true;
  }
  return described;
}

std::vector<double> load_gathered(const std::filesystem::path& file, std::size_t point,
                                  std::vector<Index>& shape) {
  constexpr auto kSize = static_cast<Index>(sizeof(double));
  std::ifstream stream(file, std::ios::binary | std::ios::ate);
  const auto end = static_cast<double>(stream.tellg());
  double bytes = kSize;
  for (const Index length : shape) bytes *= length > 0 ? static_cast<double>(length) : NAN;
  if (shape.size() < 2 || !(bytes < end) || std::cmp_greater_equal(point, shape[0])) {
    throw RunError(fmt::format("{} is damaged", file.filename().string()));
  }
  const std::vector<Index> larger(shape.begin() + 1, shape.end());
  std::vector<double> padded(entry_count(larger));
  // The numbers end the file.
  stream.seekg(-(shape[0] - static_cast<Index>(point)) * std::ssize(padded) * kSize, std::ios::end);
  stream.read(reinterpret_cast<char*>(padded.data()), std::ssize(padded) * kSize);
  const auto last = std::find_if_not(padded.rbegin(), padded.rend(),
                                     [](double value) { return std::isnan(value); });
  shape.assign(larger.size(), 0);
  if (last == padded.rend()) return {};
  Index corner = padded.rend() - last - 1;
  for (std::size_t axis = larger.size(); axis-- > 0; corner /= larger[axis]) {
    shape[axis] = corner % larger[axis] + 1;
  }
  std::vector<double> values(entry_count(shape));
  for (Index k = 0; k < std::ssize(values); ++k) values[k] = padded[place_within(k, shape, larger)];
  return values;
}

std::vector<PointArray> arrays_of_point(const std::filesystem::path& folder, const Json& gathered,
                                        std::size_t point) {
  std::vector<PointArray> arrays;
  for (const auto& [file, described] : gathered.items()) {
    PointArray array{std::filesystem::path(file).replace_extension().string()};
    if (!is_within_folder(array.name)) continue;
    try {
      array.shape = described.at("shape").get<std::vector<Index>>();
      array.is_complex = described.value("complex", false);
      array.is_table = described.contains("columns");
      array.columns = described.value("columns", std::vector<std::string>());
      if (array.is_complex) array.shape.push_back(2);
      array.values = load_gathered(folder / file, point, array.shape);
    } catch (const std::exception&) {
      // The user has removed or changed it.
      continue;
    }
    if (array.is_complex) array.shape.pop_back();
    if (!array.values.empty()) arrays.push_back(std::move(array));
  }
  return arrays;
}

}  // namespace qestim::detail
