#include "core/numerics/progress.hpp"

#include <algorithm>
#include <utility>

namespace qestim::detail {
namespace {

// NOLINTNEXTLINE(cppcoreguidelines-avoid-non-const-global-variables)
thread_local Progress* innermost_progress = nullptr;

double share_within_unit(double share) { return share > 0 ? std::min(share, 1.0) : 0; }

}  // namespace

Progress::Progress(Listener listener)
    : outer_(std::exchange(innermost_progress, this)),
      whole_(listener ? this : nullptr),
      listener_(std::move(listener)) {}

Progress::Progress(double from, double to, double end) : outer_(innermost_progress) {
  if (outer_ != nullptr && outer_->whole_ != nullptr) {
    whole_ = outer_->whole_;
    start_ = outer_->start_ + outer_->length_ * share_within_unit(from / end);
    length_ = outer_->length_ * share_within_unit((to - from) / end);
    reach(from / end);
  }
  innermost_progress = this;
}

Progress::~Progress() { innermost_progress = outer_; }

void Progress::reach(double share) {
  const Progress* const part = innermost_progress;
  if (part == nullptr || part->whole_ == nullptr) return;
  part->whole_->fraction_ = part->start_ + part->length_ * share_within_unit(share);
  part->whole_->speak_if_due();
}

void Progress::stay() {
  const Progress* const part = innermost_progress;
  if (part != nullptr && part->whole_ != nullptr) part->whole_->speak_if_due();
}

void Progress::name_episode(std::int64_t episode) {
  const Progress* const part = innermost_progress;
  if (part != nullptr && part->whole_ != nullptr) part->whole_->episode_ = episode;
}

void Progress::speak_if_due() {
  constexpr std::chrono::milliseconds kSilence(50);
  const auto now = std::chrono::steady_clock::now();
  if (now - last_word_ < kSilence) return;
  last_word_ = now;
  // The listener runs outside its whole, and so may pass the news on to an enclosing one. This
  // object leads back to the innermost part afterwards.
  const Progress back_inside(nullptr);
  innermost_progress = outer_;
  listener_(std::min(fraction_, 1.0), episode_);
}

}  // namespace qestim::detail
