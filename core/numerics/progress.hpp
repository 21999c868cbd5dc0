#pragma once

#include <chrono>
#include <cstdint>
#include <functional>

namespace qestim::detail {

/// How far the long work of this thread has got. The objects nest as the work does: a task makes
/// one for the whole, and each loop one for the part that its present turn is. So a loop deep in a
/// stepper can tell its share without knowing what it is part of. Outside any whole, all of this
/// does nothing. It reads a clock, but only to decide when to speak.
class Progress {
 public:
  /// Gets the fraction of the whole that is done, and the episode, which is negative for work that
  /// has none.
  using Listener = std::function<void(double fraction, std::int64_t episode)>;

  /// A whole. The listener is called at most twenty times a second; an empty one silences the work.
  explicit Progress(Listener listener);
  /// The part from `from` to `to` of the enclosing work, which goes from 0 to `end`. Work within a
  /// part of no length shows only that it is alive.
  Progress(double from, double to, double end = 1);
  ~Progress();
  Progress(const Progress&) = delete;
  Progress& operator=(const Progress&) = delete;

  /// So much of the innermost part is done, from 0 to 1.
  static void reach(double share);
  /// For a loop that cannot tell its share.
  static void stay();
  /// Holds for the rest of the whole, or until the next call.
  static void name_episode(std::int64_t episode);

 private:
  void speak_if_due();

  Progress* outer_;
  /// Null where nobody listens.
  Progress* whole_ = nullptr;
  /// As fractions of the whole.
  double start_ = 0;
  double length_ = 1;

  // Of a whole.
  Listener listener_;
  double fraction_ = 0;
  std::int64_t episode_ = -1;
  std::chrono::steady_clock::time_point last_word_;
};

}  // namespace qestim::detail
