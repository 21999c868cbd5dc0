#pragma once

#include <filesystem>
#include <map>

#include "core/numerics/archive.hpp"
#include "drivers/formats/json.hpp"

// A sweep with `gather` has no files for each point. What would have been such a file is a slice of
// one array of the whole sweep.

namespace qestim::detail {

/// What a point would have written as NAME.csv or NAME.npy.
struct PointArray {
  /// Relative to the point's folder, without the ending.
  std::string name;
  std::vector<Index> shape = {};
  /// In row-major order; a complex number takes two.
  std::vector<double> values = {};
  bool is_complex = false;
  /// Whether it would have been a .csv file alone, and the header of that.
  bool is_table = false;
  std::vector<std::string> columns = {};

  void keep(const Archive& archive);
};

/// Writes NAME.npy for each name: the point is its first axis, and NaN stands where a point has
/// less than the others. Returns the `gathered` of result.json. Throws RunError.
[[nodiscard]] Json save_gathered(const std::filesystem::path& folder, std::size_t point_count,
                                 const std::map<std::size_t, std::span<const PointArray>>& points);

/// One point of a real array that `save_gathered` wrote, without the NaN. `shape` is the whole
/// array's, and becomes that of the point. Throws RunError.
[[nodiscard]] std::vector<double> load_gathered(const std::filesystem::path& file,
                                                std::size_t point, std::vector<Index>& shape);

/// All that `folder` still has of one point. `gathered` is that of its result.json.
[[nodiscard]] std::vector<PointArray> arrays_of_point(const std::filesystem::path& folder,
                                                      const Json& gathered, std::size_t point);

}  // namespace qestim::detail
