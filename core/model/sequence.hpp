#pragma once

#include <cstdint>

#include "core/model/model.hpp"

namespace qestim::detail {

struct SequenceItem {
  enum class Kind { kWait, kGate, kRepeat };

  Kind kind;
  /// Among the sequence's waits, its gates or its blocks.
  Index which;
  /// Of a wait: among the drives of the master equation.
  Index drive = kNoDrive;
  /// Of a repeat.
  std::int64_t count = 1;
};

/// What follows what, whatever the values.
struct SequenceOrder {
  using Block = std::vector<SequenceItem>;

  /// A block repeats only earlier ones, and the last is the whole sequence.
  explicit SequenceOrder(std::vector<Block> all);

  std::vector<Block> blocks;
  /// How often each is played.
  std::vector<double> block_uses;
  std::vector<double> wait_uses;
  std::vector<double> gate_uses;
  /// The waits and gates that one turn of each block plays.
  std::vector<double> block_sizes;
};

struct TimeSpan {
  double start;
  double end;
};

/// Gates, channels and waits, at one set of values. A repeated block is held once.
/// The spans that it gives for neighbours meet exactly. Their ends are rounded, so the length of a
/// wait is to be taken from `waits`.
class Sequence {
 public:
  using Gates = std::vector<std::shared_ptr<const Channel>>;
  /// Takes a wait or a gate, and returns whether to go on.
  using Visitor = std::function<bool(const SequenceItem&, TimeSpan)>;

  Sequence(std::shared_ptr<const SequenceOrder> order, std::vector<double> waits, Gates gates);
  /// That of a model without one.
  [[nodiscard]] static Sequence of_one_wait(double duration);
  [[nodiscard]] Sequence with(std::vector<double> waits, Gates gates) const {
    return {order_, std::move(waits), std::move(gates)};
  }

  [[nodiscard]] const SequenceOrder& order() const { return *order_; }
  [[nodiscard]] const std::vector<double>& waits() const { return waits_; }
  [[nodiscard]] const Gates& gates() const { return gates_; }

  /// The block that is the whole.
  [[nodiscard]] Index whole() const { return std::ssize(order_->blocks) - 1; }
  [[nodiscard]] double length_of(Index block) const { return offsets_[block].back(); }
  [[nodiscard]] double duration() const { return length_of(whole()); }
  /// The share of the duration that is spent under a drive, or under kNoDrive.
  [[nodiscard]] double share_of(Index drive) const;
  /// From the start of the first wait under a drive, or under kNoDrive, to the end of the last.
  [[nodiscard]] TimeSpan extent_of(Index drive) const;

  /// Of an item, given that of one turn of its block.
  [[nodiscard]] TimeSpan span_of(Index block, Index item, TimeSpan turn) const;
  /// Of the turns from `first` to `last` - 1, given that of a repeat.
  [[nodiscard]] static TimeSpan span_of_turns(std::int64_t first, std::int64_t last,
                                              std::int64_t count, TimeSpan repeat);

  /// In the order of time, with every repeat written out.
  void play(const Visitor& visit) const { (void)play(whole(), {0, duration()}, visit); }

 private:
  void find_extents();
  [[nodiscard]] bool play(Index block, TimeSpan turn, const Visitor& visit) const;

  std::shared_ptr<const SequenceOrder> order_;
  std::vector<double> waits_;
  Gates gates_;
  /// For each block, when its items begin, and then its length.
  std::vector<std::vector<double>> offsets_;
  /// Under no drive, and then under each.
  std::vector<double> driven_;
  std::vector<TimeSpan> extents_;
};

/// Whether what happens at `event` has happened by `time`. The two count as one within rounding.
/// At time 0 the state is still the probe.
[[nodiscard]] inline bool has_happened(double event, double time) {
  return time > 0 && event <= time * (1 + 1e-12);
}

}  // namespace qestim::detail
