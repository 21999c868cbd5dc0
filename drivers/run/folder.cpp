#include "drivers/run/folder.hpp"

#include "core/numerics/error.hpp"
#include "drivers/formats/atomic_file.hpp"
#include "drivers/output/checkpoint_slot.hpp"
#include "drivers/output/record.hpp"
#include "drivers/output/saved_state.hpp"
#include "drivers/output/staged_files.hpp"

namespace qestim::detail {
namespace {

/// Such a run has less to lose than the earlier one, whose state it has set aside.
bool failed_within_moments(const Json& record) {
  constexpr double kSeconds = 10;
  return record.at("status") == "failed" && record.at("seconds") < kSeconds;
}

}  // namespace

RunFolder::RunFolder(std::filesystem::path folder, const JobRequest& request,
                     const JobIdentity& identity)
    : folder_(std::move(folder)), identity_(identity), is_resumed_(request.resume) {
  using enum JobIdentity::Start;
  if (request.resume) identity.require_journal_in(folder_);
  claim_.emplace(folder_, request.force, request.resume);
  if (request.resume) start_ = identity.resume_in(folder_, *claim_);
  if (start_ == kAfresh) {
    begin_state(folder_, identity.saved_form());
    if (identity.keeps_journal()) flush_saved_job(folder_);
  } else if (start_ == kNothingLeft) {
    tidy_state(true);
  } else {
    remove_partial_files(folder_);
    std::optional<Json> latest = read_record(staging_of(folder_));
    if (!latest) latest = read_record(folder_);
    if (latest && (*latest)["seconds"].is_number()) earlier_seconds_ = (*latest)["seconds"];
    if (latest) earlier_usage_ = (*latest)["usage"];
  }
}

void RunFolder::show(const Json& record) const {
  AtomicFile file(staging_of(folder_) / "result.json");
  file.write(record_text(record));
  file.commit(Flush::kNo);
}

std::filesystem::path RunFolder::publish(Json& record, bool goes_on,
                                         const std::set<std::string>& files, bool keeps_points) {
  const auto give_up = [&] {
    if (!holds_progress(folder_) || (claim_->held_results() && failed_within_moments(record))) {
      withdraw();
    }
  };
  try {
    unstage_all_but(folder_, files);
    // A stopped run that replaced its own input could never be resumed.
    std::filesystem::path target =
        claim_->publish(record, goes_on && !identity_.reads_results_in(folder_));
    if (!keeps_points) CheckpointSlot(saved_points_of(folder_)).remove();
    target == folder_ ? tidy_state(record["status"] == "finished") : give_up();
    return target;
  } catch (const RunError&) {
    give_up();
    throw;
  }
}

void RunFolder::withdraw() const {
  if (start_ == JobIdentity::Start::kAfresh) withdraw_state(folder_);
}

void RunFolder::tidy_state(bool is_finished) const {
  const bool is_of_use =
      identity_.keeps_journal() || holds_points(folder_) ||
      (holds_progress(folder_) && (!is_finished || identity_.can_add_episodes()));
  drop_earlier_state(folder_, is_of_use);
}

}  // namespace qestim::detail
