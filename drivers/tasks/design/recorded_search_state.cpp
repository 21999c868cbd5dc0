// What the searches of a task save beside the search that is under way.
#include <fmt/format.h>

#include "drivers/tasks/design/recorded_search.hpp"

namespace qestim::detail {

const RecordedSearch::Answer* RecordedSearch::replay(const Model& model, std::size_t variables) {
  if (answered_ == answers_.size()) return nullptr;
  const Answer& answer = answers_[answered_++];
  if (answer.duration == model.duration && answer.point.size() == variables) return &answer;
  throw InputError(fmt::format(
      "cannot resume: the checkpoint holds a trial of duration {} where one of {} is due",
      answer.duration, model.duration));
}

void RecordedSearch::remember(Answer answer) {
  answers_.push_back(std::move(answer));
  ++answered_;
  has_new_answer_ = true;
}

void RecordedSearch::pause() {
  checkpoints_.save(checkpoints_.agree(), [this](const SectionSink& sink) {
    if (world_.is_master()) add_sections(sink);
  });
}

void RecordedSearch::add_sections(const SectionSink& sink) {
  sink("answers", [this](const Archive& archive) { keep_answers(archive); });
  sink("record", [this](const Archive& archive) { keep_record(archive); });
}

void RecordedSearch::keep_answers(const Archive& archive) {
  archive.keep_each("answer", answers_, [](const Archive& item, Answer& answer) {
    item.keep("duration", answer.duration);
    item.keep("loss", answer.loss);
    item.keep_list("point", answer.point);
    item.keep_text("stop", answer.stop);
    if (!item.has("starts")) return;
    item.keep("starts", answer.agreement.starts);
    item.keep("reached", answer.agreement.reached);
  });
  rounds_.keep(archive.within("rounds"), first().points.front().size());
  const Archive stage = archive.within("first_stage");
  stage.keep("segments", first_stage_.segments, setup_.model.segments);
  stage.keep("steps", first_stage_.steps);
  stage.keep("episodes", first_stage_.episodes);
  stage.keep_each("end", first_stage_.end_points,
                  [](const Archive& item, Point& point) { item.keep_list("point", point); });
  if (!stage.has("end_losses")) return;
  stage.keep_list("end_losses", first_stage_.end_losses);
  stage.keep_list("finalist_losses", first_stage_.finalist_losses);
}

void RecordedSearch::Counts::keep(const Archive& archive) {
  archive.keep("evaluations", evaluations);
  if (!archive.has("failures")) return;
  archive.keep("rough_evaluations", rough_evaluations);
  archive.keep("failures", failures);
  archive.keep_text("first_failure", first_failure);
}

void RecordedSearch::keep_record(const Archive& archive) {
  archive.keep_list("losses", losses_);
  archive.keep_list("rewards", rewards_);
  counts_.keep(archive);
  if (const Archive round = archive.within("last_round"); round.has("episodes")) {
    round.keep("episodes", episodes_at_round_, std::ssize(losses_));
    counts_at_round_.keep(round);
  }
  history_.keep(archive.within("all"));
}

}  // namespace qestim::detail
