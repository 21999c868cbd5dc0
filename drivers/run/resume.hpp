#pragma once

#include "drivers/plan/plan.hpp"

namespace qestim::detail {

class ResultFolder;

/// What a resumed job must share with the saved one, and what it may change.
class JobIdentity {
 public:
  explicit JobIdentity(const JobPlan& plan);

  /// By name, a checksum of the numbers in each file that the job reads.
  [[nodiscard]] const Json& data_files() const { return data_files_; }
  /// Each task's `episodes` as the job spells it; empty for the default.
  [[nodiscard]] std::vector<std::string> episodes() const;
  /// Whether a result.json has the same.
  [[nodiscard]] bool has_episodes_of(const Json& record) const;
  [[nodiscard]] const Json& sweep_lists() const { return sweep_lists_; }
  [[nodiscard]] std::int64_t first_seed() const { return first_seed_; }
  [[nodiscard]] bool keeps_journal() const { return journals_ > 0; }
  /// Whether its state is of use after it has finished.
  [[nodiscard]] bool can_add_episodes() const { return can_add_episodes_; }
  /// Whether the job reads a file of the results in `folder`.
  [[nodiscard]] bool reads_results_in(const std::filesystem::path& folder) const;
  /// What goes into the state folder.
  [[nodiscard]] Json saved_form() const;

  /// The first that bars resuming from `saved`, a result or a saved state; empty if there is none.
  [[nodiscard]] std::string difference_from(const Json& saved) const;

  enum class Start { kAfresh, kFromState, kNothingLeft };
  /// What --resume means for this folder. Throws InputError, naming the difference, if it holds
  /// another job.
  [[nodiscard]] Start resume_in(const std::filesystem::path& folder,
                                const ResultFolder& claim) const;
  /// A journal is never started by --resume: a mistyped folder must not restart an experiment.
  void require_journal_in(const std::filesystem::path& folder) const;

 private:
  /// Without what a resumed job may change, but for the episodes if they are to be compared.
  [[nodiscard]] Json fixed_part(Json job, bool with_episodes) const;
  [[nodiscard]] bool is_finished_in(const Json& record, const std::filesystem::path& folder) const;

  Json job_;
  Json sweep_lists_;
  Json data_files_ = Json::object();
  std::filesystem::path data_folder_;
  std::vector<bool> has_free_episodes_;
  std::size_t journals_ = 0;
  bool can_add_episodes_ = false;
  std::int64_t first_seed_ = 0;
};

}  // namespace qestim::detail
