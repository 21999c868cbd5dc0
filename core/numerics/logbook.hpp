#pragma once

#include "core/numerics/checkpoints.hpp"

namespace qestim::detail {

/// The checkpoints of an evaluation, which the master makes alone. A resumed one asks the same
/// questions again, and gets the saved answers until it is back where it stopped.
class Logbook {
 public:
  /// `checkpoints` must outlive it. Unless they are `kept`, it remembers no answer.
  Logbook(const Checkpoints& checkpoints, bool kept);
  Logbook(const Logbook&) = delete;
  Logbook& operator=(const Logbook&) = delete;

  /// What `compute` gives, or gave. `question` is a number that tells the next answer from others,
  /// such as its time. Pauses after a new one.
  [[nodiscard]] std::vector<double> answer(double question,
                                           const std::function<std::vector<double>()>& compute);
  /// Writes a checkpoint if one is due, and may then throw Interrupted.
  void pause();

  [[nodiscard]] const Checkpoints& checkpoints() const { return checkpoints_; }
  /// What else goes into each checkpoint. Whoever adds a source removes it again.
  std::vector<SectionSource> sources;

 private:
  void keep(const Archive& archive);

  const Checkpoints& checkpoints_;
  bool is_kept_;
  std::vector<double> questions_;
  /// The answers end to end, and where each ends.
  std::vector<double> numbers_;
  std::vector<std::int64_t> ends_;
  std::size_t asked_ = 0;
};

}  // namespace qestim::detail
