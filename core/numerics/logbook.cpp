#include "core/numerics/logbook.hpp"

#include <algorithm>

namespace qestim::detail {

Logbook::Logbook(const Checkpoints& checkpoints, bool kept)
    : checkpoints_(checkpoints), is_kept_(kept) {
  (void)checkpoints_.recall("logbook", [this](const Archive& archive) { keep(archive); });
}

void Logbook::keep(const Archive& archive) {
  archive.keep_list("questions", questions_);
  archive.keep_list("answers", numbers_);
  archive.keep_list("ends", ends_);
  archive.require(ends_.size() == questions_.size() && std::ranges::is_sorted(ends_) &&
                      (ends_.empty() || (ends_[0] >= 0 && ends_.back() == std::ssize(numbers_))),
                  "ends");
}

std::vector<double> Logbook::answer(double question,
                                    const std::function<std::vector<double>()>& compute) {
  if (!is_kept_) return compute();
  const std::int64_t start = asked_ == 0 ? 0 : ends_[asked_ - 1];
  if (asked_ < questions_.size() && questions_[asked_] == question) {
    return {numbers_.begin() + start, numbers_.begin() + ends_[asked_++]};
  }
  // Should the questions have taken another turn, the later answers are of no use.
  questions_.resize(asked_);
  ends_.resize(asked_);
  numbers_.resize(start);
  std::vector<double> found = compute();
  questions_.push_back(question);
  numbers_.insert(numbers_.end(), found.begin(), found.end());
  ends_.push_back(std::ssize(numbers_));
  ++asked_;
  pause();
  return found;
}

void Logbook::pause() {
  checkpoints_.save(checkpoints_.due(), [this](const SectionSink& sink) {
    sink("logbook", [this](const Archive& archive) { keep(archive); });
    for (const SectionSource& source : sources) source(sink);
  });
}

}  // namespace qestim::detail
