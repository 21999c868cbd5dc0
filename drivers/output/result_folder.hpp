#pragma once

#include <filesystem>
#include <nlohmann/json_fwd.hpp>
#include <optional>
#include <vector>

#include "drivers/output/folder_lock.hpp"

namespace qestim::detail {

/// The folder inside `folder` where a run writes until it ends.
[[nodiscard]] std::filesystem::path staging_of(const std::filesystem::path& folder);
/// Where a run that has failed goes, rather than replace the results in `folder`.
[[nodiscard]] std::filesystem::path failed_run_of(const std::filesystem::path& folder);

/// The folder's result.json, if qestim wrote it. Its "files" are a list.
[[nodiscard]] std::optional<nlohmann::ordered_json> read_record(
    const std::filesystem::path& folder);

/// A run's hold on its output folder. Earlier results stay untouched until `publish`, and only the
/// files that their result.json lists are ever removed.
class ResultFolder {
 public:
  /// Makes the folder and its staging folder. Throws InputError, leaving the disk as it was, if
  /// that fails, if another run has the folder, or if it holds results and neither flag is set.
  /// With `resume` it keeps what a killed run has staged.
  ResultFolder(std::filesystem::path folder, bool force, bool resume = false);
  /// Without `publish`, removes what the run has made.
  ~ResultFolder();
  ResultFolder(const ResultFolder&) = delete;
  ResultFolder& operator=(const ResultFolder&) = delete;

  /// Results or checkpoints, when it was claimed.
  [[nodiscard]] bool held_results() const { return held_results_; }
  /// Whether a run that came after its result.json was killed or has failed.
  [[nodiscard]] bool held_later_work() const { return held_later_work_; }

  /// Moves the staged files into place, then `record`, with their names added, as result.json.
  /// A user's file that is in the way is renamed, with a warning in `record`. Returns the folder
  /// used: a run that did not finish goes to a subfolder rather than replace earlier results,
  /// unless it `can_resume`.
  std::filesystem::path publish(nlohmann::ordered_json& record, bool can_resume = false);

 private:
  void claim(bool force, bool resume);
  void release();

  std::filesystem::path folder_;
  /// The folders that did not exist before, innermost first.
  std::vector<std::filesystem::path> created_;
  FolderLock lock_;
  bool discard_staging_ = false;
  bool held_results_ = false;
  bool held_later_work_ = false;
};

}  // namespace qestim::detail
