#pragma once

#include <filesystem>
#include <functional>
#include <optional>
#include <set>
#include <utility>

#include "drivers/output/gathered_arrays.hpp"
#include "drivers/output/task_output.hpp"

namespace qestim::detail {

/// A TaskOutput that writes to a folder, which it makes when the first file comes.
///
/// Only a master writes, and an exception on one rank would leave the others waiting. So a write
/// never throws: the first failure is kept for `require_written`, and later writes are skipped.
class FolderOutput final : public TaskOutput {
 public:
  struct Listener {
    std::function<void(std::int64_t episode, double fraction_done, double best)> progress;
    std::function<void(std::string message)> warn;
    std::function<void(std::string line)> summarise;
  };

  FolderOutput(std::filesystem::path folder, Listener listener, TaskSurroundings surroundings = {});

  void write_csv(const std::string& name, const RealMatrix& rows,
                 const std::vector<std::string>& header) override;
  void write_csv(const std::string& name, const Matrix& rows) override;
  void write_npy(const std::string& name, const std::vector<Index>& shape,
                 std::span<const double> values) override;
  void write_npy(const std::string& name, const std::vector<Index>& shape,
                 std::span<const Complex> values) override;

  void progress(std::int64_t episode, double fraction_done, double best) override;
  void warn(std::string message) override;
  void summarise(std::string line) override;
  [[nodiscard]] const TaskSurroundings& surroundings() const override { return surroundings_; }

  /// Throws RunError if a file could not be written.
  void require_written() const;
  /// The names of the files written since the last call.
  [[nodiscard]] std::set<std::string> take_written() { return std::exchange(written_, {}); }
  /// From now on it writes no files, but keeps their numbers for `take_arrays`.
  void gather() { gathers_ = true; }
  [[nodiscard]] std::map<std::string, PointArray> take_arrays() {
    return std::exchange(arrays_, {});
  }

 private:
  void keep_array(const std::string& name, PointArray array);
  void attempt(const std::string& name,
               const std::function<void(const std::filesystem::path&)>& save);

  std::filesystem::path folder_;
  Listener listener_;
  TaskSurroundings surroundings_;
  std::optional<std::string> failure_;
  std::set<std::string> written_;
  bool gathers_ = false;
  std::map<std::string, PointArray> arrays_;
};

}  // namespace qestim::detail
