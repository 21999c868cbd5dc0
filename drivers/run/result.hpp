#pragma once

#include "core/numerics/archive.hpp"
#include "drivers/output/gathered_arrays.hpp"
#include "drivers/output/staged_files.hpp"
#include "drivers/tasks/task.hpp"

namespace qestim::detail {

/// What some tasks have given, on the master of the ranks that ran them.
struct Findings {
  /// Their entries of result.json.
  std::vector<Json> tasks = {};
  std::vector<std::string> warnings = {};
  std::vector<std::string> summary = {};
  std::vector<FileMark> files = {};
  /// In place of files, in a sweep that gathers them.
  std::vector<PointArray> arrays = {};

  void keep(const Archive& archive);
  /// Sees that all the files are in the staging folder of `folder`, under the number that their
  /// point has now; false if that cannot be.
  [[nodiscard]] bool stage_files_again(const std::filesystem::path& folder, std::size_t point);
};

/// The findings of one point, and how it ended.
struct PointResult : Findings {
  bool failed = false;
  bool bad_input = false;
  bool stopped = false;
  /// Whether this launch has run a task of it. The quick ones that a resumed run repeats are none.
  bool has_new_work = false;
  std::string error;
  /// By task, the design that the next point along the followed axis starts from.
  std::vector<std::string> designs;
  /// The checksum of the designs that this one started from.
  std::uint32_t followed = 0;

  /// What a finished point is saved with.
  void keep_finished(const Archive& archive);
  [[nodiscard]] bool is_finished() const { return !failed && !stopped; }
  [[nodiscard]] std::string to_bytes();
  [[nodiscard]] static PointResult from_bytes(const std::string& bytes);

 private:
  void keep_with_ending(const Archive& archive);
};

[[nodiscard]] std::uint32_t checksum_of_designs(const std::vector<std::string>& designs);

}  // namespace qestim::detail
