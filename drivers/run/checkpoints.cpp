#include "drivers/run/checkpoints.hpp"

#include <fmt/format.h>

#include "drivers/output/saved_state.hpp"
#include "drivers/tasks/design_files.hpp"
#include "parallel/checkpoint_section.hpp"

namespace qestim::detail {
namespace {

/// Work that took less is done again after a crash, rather than waited for on its way to the disk.
constexpr double kSecondsWorthSaving = 1;

void keep_origin(const Archive& archive, TaskOrigin& origin) {
  archive.keep("point", origin.slot);
  archive.keep("task", origin.task);
  archive.keep_text("episodes", origin.episodes);
  archive.keep("first_design", origin.design);
}

[[noreturn]] void refuse_as_foreign(const CheckpointSlot& slot) {
  throw InputError(fmt::format("cannot resume: {} belongs to a different job, task or point",
                               slot.opened().string()));
}

}  // namespace

std::uint32_t design_checksum(DesignState& state) {
  if (!anything_varied(state)) return 0;
  return checksum(
      encode_section("design", [&](const Archive& archive) { keep_varied(archive, state); }));
}

void keep_job_checksum(const Archive& archive, const RunContext& run, const CheckpointSlot& slot) {
  std::uint32_t job = run.job;
  archive.keep("job", job);
  if (job != run.job) refuse_as_foreign(slot);
}

TaskStore::TaskStore(const RunContext& run, const std::filesystem::path& folder, TaskOrigin origin,
                     bool is_master, std::vector<std::string>& warnings,
                     std::function<void(Due)> saved)
    : run_(run),
      origin_(std::move(origin)),
      is_master_(is_master),
      warnings_(warnings),
      saved_(std::move(saved)),
      progress_(folder / "checkpoint"),
      finished_(folder / "finished"),
      timer_(run.checkpoint_every) {}

std::optional<TaskOrigin> TaskStore::open_slot(CheckpointSlot& slot,
                                               std::vector<std::string>& notices) const {
  if (!slot.open(notices)) return std::nullopt;
  const std::string section = slot.take("task");
  if (section.empty()) refuse_as_foreign(slot);
  TaskOrigin stored;
  decode_section(section, [&](const Archive& archive) {
    keep_job_checksum(archive, run_, slot);
    keep_origin(archive, stored);
  });
  if (stored.slot != origin_.slot || stored.task != origin_.task) refuse_as_foreign(slot);
  if (stored.design == origin_.design) return stored;
  slot.close();
  return std::nullopt;
}

std::optional<Findings> TaskStore::open(std::size_t point, bool can_add_episodes,
                                        std::vector<std::string>& notices) {
  const std::optional<TaskOrigin> finished = open_slot(finished_, notices);
  if (finished && finished->episodes == origin_.episodes) {
    Findings findings;
    decode_section(finished_.take("findings"),
                   [&](const Archive& archive) { findings.keep(archive); });
    if (findings.stage_files_again(run_.folder, point)) {
      source_ = &finished_;
      return findings;
    }
  }
  finished_.close();
  const std::optional<TaskOrigin> running = open_slot(progress_, notices);
  const std::optional<TaskOrigin>& latest = running ? running : finished;
  if (latest && latest->episodes != origin_.episodes && !can_add_episodes) {
    notices.emplace_back("the episodes of every trial have changed, so the task starts again");
    progress_.close();
  } else if (running) {
    is_continued_ = true;
    decode_section(progress_.take("warnings"),
                   [&](const Archive& archive) { archive.keep_list("warning", warnings_); });
  }
  return std::nullopt;
}

Due TaskStore::due() {
  if (has_run_out_) return Due::kNothing;
  if (!(is_master_ ? run_.stop.cause() : run_.stop.requested()).empty()) return Due::kStop;
  return is_master_ && timer_.is_due() ? Due::kSave : Due::kNothing;
}

void TaskStore::keep_in_touch() {
  run_.stop.within_step([this] { (void)due(); });
}

bool TaskStore::is_worth_saving() const {
  return is_continued_ || since_start_.seconds() >= kSecondsWorthSaving;
}

void TaskStore::begin_in(CheckpointSlot& slot) {
  since_begin_ = {};
  slot.begin();
  slot.add(encode_section("task", [&](const Archive& archive) {
    keep_job_checksum(archive, run_, slot);
    keep_origin(archive, origin_);
  }));
}

void TaskStore::commit_in(CheckpointSlot& slot, Due why) {
  const bool flushes = why == Due::kStop || is_worth_saving();
  if (flushes) flush_saved_job(run_.folder);
  slot.commit(flushes ? Flush::kYes : Flush::kNo);
}

void TaskStore::begin() {
  begin_in(progress_);
  progress_.add(encode_section(
      "warnings", [&](const Archive& archive) { archive.keep_list("warning", warnings_); }));
}

void TaskStore::commit(Due why) {
  commit_in(progress_, why);
  // Findings of fewer episodes, or from another design, are outdated now.
  finished_.remove();
  has_stopped_ = why == Due::kStop;
  saved_(why);
  timer_.note_save(since_begin_.seconds());
  run_.stop.note_save(since_begin_.seconds());
}

void TaskStore::save_finished(Findings& findings, DesignState& state, bool can_add_episodes,
                              Due why) {
  // A further launch gives it more time.
  if (has_run_out_) return;
  finished_.remove();
  begin_in(finished_);
  finished_.add(
      encode_section("findings", [&](const Archive& archive) { findings.keep(archive); }));
  finished_.add(
      encode_section("design", [&](const Archive& archive) { keep_varied(archive, state); }));
  commit_in(finished_, why);
  if (!can_add_episodes) progress_.remove();
}

}  // namespace qestim::detail
