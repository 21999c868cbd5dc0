#include "core/model/sequence.hpp"

#include <algorithm>
#include <cmath>

namespace qestim::detail {

SequenceOrder::SequenceOrder(std::vector<Block> all)
    : blocks(std::move(all)), block_uses(blocks.size()), block_sizes(blocks.size()) {
  using enum SequenceItem::Kind;
  block_uses.back() = 1;
  for (std::size_t block = blocks.size(); block-- > 0;) {
    for (const SequenceItem& item : blocks[block]) {
      std::vector<double>& uses = item.kind == kWait   ? wait_uses
                                  : item.kind == kGate ? gate_uses
                                                       : block_uses;
      uses.resize(std::max<std::size_t>(uses.size(), item.which + 1));
      uses[item.which] += block_uses[block] * static_cast<double>(item.count);
    }
  }
  for (std::size_t block = 0; block < blocks.size(); ++block) {
    for (const SequenceItem& item : blocks[block]) {
      block_sizes[block] +=
          item.kind == kRepeat ? static_cast<double>(item.count) * block_sizes[item.which] : 1;
    }
  }
}

Sequence::Sequence(std::shared_ptr<const SequenceOrder> order, std::vector<double> waits,
                   Gates gates)
    : order_(std::move(order)), waits_(std::move(waits)), gates_(std::move(gates)) {
  offsets_.resize(order_->blocks.size());
  for (std::size_t block = 0; block < offsets_.size(); ++block) {
    offsets_[block].reserve(order_->blocks[block].size() + 1);
    // The roundings of a million equal waits would all go one way.
    long double time = 0;
    for (const SequenceItem& item : order_->blocks[block]) {
      offsets_[block].push_back(static_cast<double>(time));
      if (item.kind == SequenceItem::Kind::kRepeat) {
        time += static_cast<double>(item.count) * length_of(item.which);
      } else if (item.kind == SequenceItem::Kind::kWait) {
        time += waits_[item.which];
        driven_.resize(std::max<std::size_t>(driven_.size(), item.drive + 2));
        driven_[item.drive + 1] += order_->block_uses[block] * waits_[item.which];
      }
    }
    offsets_[block].push_back(static_cast<double>(time));
  }
  find_extents();
}

void Sequence::find_extents() {
  constexpr TimeSpan kNever{HUGE_VAL, -HUGE_VAL};
  extents_.assign(driven_.size(), kNever);
  // When the first and the last turn of each block begin.
  std::vector<TimeSpan> starts(offsets_.size(), kNever);
  starts.back() = {0, 0};
  for (Index block = whole(); block >= 0; --block) {
    for (std::size_t k = 0; k < order_->blocks[block].size(); ++k) {
      const SequenceItem& item = order_->blocks[block][k];
      if (item.kind == SequenceItem::Kind::kGate) continue;
      const bool is_wait = item.kind == SequenceItem::Kind::kWait;
      TimeSpan& span = is_wait ? extents_[item.drive + 1] : starts[item.which];
      span.start = std::min(span.start, starts[block].start + offsets_[block][k]);
      span.end = std::max(span.end, starts[block].end + offsets_[block][k + 1] -
                                        (is_wait ? 0 : length_of(item.which)));
    }
  }
}

TimeSpan Sequence::extent_of(Index drive) const {
  const bool is_played = drive + 1 < std::ssize(extents_) && extents_[drive + 1].end >= 0;
  return is_played ? extents_[drive + 1] : TimeSpan{0, 0};
}

Sequence Sequence::of_one_wait(double duration) {
  const SequenceOrder::Block block{{SequenceItem::Kind::kWait, 0}};
  return {std::make_shared<SequenceOrder>(std::vector(1, block)), {duration}, {}};
}

double Sequence::share_of(Index drive) const {
  return drive + 1 < std::ssize(driven_) && duration() > 0 ? driven_[drive + 1] / duration() : 0;
}

TimeSpan Sequence::span_of(Index block, Index item, TimeSpan turn) const {
  const auto edge = [&](Index k) {
    const double offset = offsets_[block][k];
    return offset == length_of(block) ? turn.end : std::min(turn.start + offset, turn.end);
  };
  return {edge(item), edge(item + 1)};
}

TimeSpan Sequence::span_of_turns(std::int64_t first, std::int64_t last, std::int64_t count,
                                 TimeSpan repeat) {
  const auto edge = [&](std::int64_t turn) {
    return std::lerp(repeat.start, repeat.end,
                     static_cast<double>(turn) / static_cast<double>(count));
  };
  return {edge(first), edge(last)};
}

bool Sequence::play(Index block, TimeSpan turn, const Visitor& visit) const {
  const SequenceOrder::Block& items = order_->blocks[block];
  for (Index k = 0; k < std::ssize(items); ++k) {
    const SequenceItem& item = items[k];
    const TimeSpan span = span_of(block, k, turn);
    if (item.kind != SequenceItem::Kind::kRepeat) {
      if (!visit(item, span)) return false;
      continue;
    }
    for (std::int64_t n = 0; n < item.count; ++n) {
      if (!play(item.which, span_of_turns(n, n + 1, item.count, span), visit)) return false;
    }
  }
  return true;
}

}  // namespace qestim::detail
