#include "core/sequences/sequence_walk.hpp"

#include <algorithm>

#include "core/numerics/progress.hpp"

namespace qestim::detail {
namespace {

/// Of the states that each level of the way back keeps, and of all matrices of blocks.
constexpr double kKeptStateBytes = 8e6;
constexpr double kKeptMapBytes = 64e6;

/// How many of the numbers from 0 to `count` - 1 have a property that only the first few have.
std::int64_t count_first(std::int64_t count, const auto& has_property) {
  std::int64_t low = 0;
  while (low < count) {
    const std::int64_t middle = low + (count - low) / 2;
    has_property(middle) ? void(low = middle + 1) : void(count = middle);
  }
  return low;
}

/// Calls `back(k, the states before k)` for each k from `last` - 1 down to `first`. It keeps the
/// states at a bounded number of places, and finds the others again by `forward(k, states)`.
void in_reverse(std::int64_t first, std::int64_t last, std::vector<Runner> states,
                const auto& forward, const auto& back) {
  if (last - first <= 1) {
    if (last > first) back(first, std::move(states));
    return;
  }
  const double bytes = double(states.size()) * (100 + 8 * double(states[0].state.size()));
  const auto most = static_cast<std::int64_t>(std::max(kKeptStateBytes / bytes, 8.0));
  const std::int64_t stride = (last - first + most - 1) / most;
  std::vector<std::vector<Runner>> kept;
  std::int64_t start = first;
  for (; start + stride < last; start += stride) {
    kept.push_back(states);
    for (std::int64_t k = start; k < start + stride; ++k) forward(k, states);
  }
  kept.push_back(std::move(states));
  for (; !kept.empty(); kept.pop_back(), start -= stride) {
    Progress::stay();
    in_reverse(start, std::min(last, start + stride), std::move(kept.back()), forward, back);
  }
}

}  // namespace

double SequenceWalk::forward(std::span<Runner> runners, double from, double to, double most_work) {
  const Sequence& sequence = items_.sequence();
  Extent extent{from, to, items_.work() + most_work};
  take_turn(sequence.whole(), {0, sequence.duration()}, runners, extent);
  return extent.to;
}

void SequenceWalk::take_turn(Index block, TimeSpan span, std::span<Runner> runners,
                             Extent& extent) {
  const Sequence& sequence = items_.sequence();
  const SequenceOrder::Block& items = sequence.order().blocks[block];
  const auto is_done = [&](Index k) {
    return has_happened(sequence.span_of(block, k, span).end, extent.from);
  };
  for (Index k = extent.from > 0 ? count_first(std::ssize(items), is_done) : 0;
       k < std::ssize(items); ++k) {
    const TimeSpan own = sequence.span_of(block, k, span);
    if (!has_happened(own.start, extent.to)) return;
    std::optional<Progress> part;
    if (block == sequence.whole()) {
      const double end = std::min(span.end, extent.to);
      part.emplace(std::max(own.start - extent.from, 0.0), std::min(own.end, end) - extent.from,
                   end - extent.from);
    }
    take_item(items[k], own, runners, extent);
  }
}

void SequenceWalk::take_item(const SequenceItem& item, TimeSpan span, std::span<Runner> runners,
                             Extent& extent) {
  switch (item.kind) {
    case SequenceItem::Kind::kWait:
      return take_wait(item, span, runners, extent);
    case SequenceItem::Kind::kGate:
      return items_.gate(item.which, runners);
    case SequenceItem::Kind::kRepeat:
      return take_repeat(item, span, runners, extent);
  }
}

void SequenceWalk::take_wait(const SequenceItem& item, TimeSpan span, std::span<Runner> runners,
                             Extent& extent) {
  const double from = std::max(span.start, extent.from);
  const double to = has_happened(span.end, extent.to) ? span.end : extent.to;
  const bool is_whole = from == span.start && to == span.end;
  if (!is_whole && !(to > from)) return;
  const double length = is_whole ? items_.sequence().waits()[item.which] : to - from;
  const double reached =
      items_.wait(item.drive, {from, to, length, span}, runners, extent.last_work < HUGE_VAL);
  if (reached < to || (items_.work() > extent.last_work && reached > extent.from)) {
    extent.to = std::min(extent.to, reached);
  }
}

void SequenceWalk::take_repeat(const SequenceItem& item, TimeSpan span, std::span<Runner> runners,
                               Extent& extent) {
  const auto span_of = [&](std::int64_t turn) {
    return Sequence::span_of_turns(turn, turn + 1, item.count, span);
  };
  const auto done_by = [&](double time) {
    if (time == 0 || time == HUGE_VAL) return time == 0 ? 0 : item.count;
    return count_first(item.count,
                       [&](auto turn) { return has_happened(span_of(turn).end, time); });
  };
  const std::int64_t per_map = map_of(item).plan.turns;
  const std::int64_t first = done_by(extent.from);
  for (std::int64_t turn = first; turn < item.count;) {
    if (!has_happened(span_of(turn).start, extent.to)) return;
    const bool starts_map =
        per_map > 0 && turn % per_map == 0 && !has_happened(span_of(turn).start, extent.from);
    const std::int64_t power = starts_map ? (done_by(extent.to) - turn) / per_map : 0;
    if (power > 0) {
      const BlockMap& map = formed_map(item, span);
      for (Runner& runner : runners) {
        apply_power(map.matrix, power, {&runner.state, 1});
        runner.noise += static_cast<double>(power) * map.noise;
      }
      turn += power * per_map;
      continue;
    }
    const Progress part(double(turn - first), double(turn - first + 1), double(item.count - first));
    take_turn(item.which, span_of(turn++), runners, extent);
  }
}

SequenceWalk::BlockMap& SequenceWalk::map_of(const SequenceItem& repeat) {
  if (moves_ != items_.moves()) maps_.clear();
  moves_ = items_.moves();
  const auto held = maps_.find(repeat.which);
  if (held != maps_.end()) return held->second;
  return maps_[repeat.which] = {plan_map(items_.model(), layout(), is_adaptive_, repeat)};
}

std::vector<Runner> SequenceWalk::unit_runners() const {
  std::vector<Runner> units;
  for (RealJet& unit : unit_states(layout())) units.push_back({{}, std::move(unit)});
  return units;
}

const SequenceWalk::BlockMap& SequenceWalk::formed_map(const SequenceItem& repeat, TimeSpan span) {
  BlockMap& map = map_of(repeat);
  if (!map.matrix.empty() && (map.plan.is_timeless || map.start == span.start)) return map;
  std::vector<Runner> units = unit_runners();
  Extent whole;
  for (std::int64_t turn = 0; turn < map.plan.turns; ++turn) {
    const Progress forming(0, 0);
    take_turn(repeat.which,
              map.plan.is_timeless ? TimeSpan{0, items_.sequence().length_of(repeat.which)}
                                   : Sequence::span_of_turns(turn, turn + 1, repeat.count, span),
              units, whole);
  }
  double bytes = 0;
  for (auto& [block, other] : maps_) {
    bytes += 8 * double(other.matrix.size() * layout().size() * layout().size());
    if (bytes > kKeptMapBytes) other.matrix.clear();
  }
  std::vector<RealJet> images;
  map.noise = 0;
  for (Runner& unit : units) {
    images.push_back(std::move(unit.state));
    map.noise = std::max(map.noise, unit.noise);
  }
  map.matrix = matrix_of_images(images);
  map.start = span.start;
  return map;
}

void SequenceWalk::back(std::vector<Runner> before, std::span<Runner> costates,
                        SequenceSlopes& slopes) {
  const Sequence& sequence = items_.sequence();
  const Progress returning(1, 1);
  turn_back(sequence.whole(), {0, sequence.duration()}, std::move(before), {costates, slopes, 1});
}

void SequenceWalk::turn_back(Index block, TimeSpan span, std::vector<Runner> before,
                             const WayBack& way) {
  const Sequence& sequence = items_.sequence();
  const SequenceOrder::Block& items = sequence.order().blocks[block];
  Extent whole;
  in_reverse(
      0, std::ssize(items), std::move(before),
      [&](Index k, std::span<Runner> states) {
        take_item(items[k], sequence.span_of(block, k, span), states, whole);
      },
      [&](Index k, std::vector<Runner> states) {
        item_back(items[k], sequence.span_of(block, k, span), std::move(states), way);
      });
}

void SequenceWalk::item_back(const SequenceItem& item, TimeSpan span, std::vector<Runner> before,
                             const WayBack& way) {
  if (item.kind == SequenceItem::Kind::kGate) {
    return items_.gate_back(item.which, before, way.costates, way.slopes);
  }
  if (item.kind == SequenceItem::Kind::kWait) {
    const Wait wait{span.start, span.end, items_.sequence().waits()[item.which], span};
    return way.slopes.add_wait(item.which,
                               items_.wait_back(item.drive, wait, before, way.costates, way.slopes),
                               way.turns);
  }
  // Other values would take a periodic block out of step with its terms in t.
  if (map_of(item).plan.is_timeless) return power_back(item, span, before, way);
  const auto span_of = [&](std::int64_t turn) {
    return Sequence::span_of_turns(turn, turn + 1, item.count, span);
  };
  Extent whole;
  in_reverse(
      0, item.count, std::move(before),
      [&](std::int64_t turn, std::span<Runner> states) {
        take_turn(item.which, span_of(turn), states, whole);
      },
      [&](std::int64_t turn, std::vector<Runner> states) {
        turn_back(item.which, span_of(turn), std::move(states), way);
      });
}

// The columns of the matrix are the images of the unit states, so those of df/d(matrix) are their
// costates.
void SequenceWalk::power_back(const SequenceItem& repeat, TimeSpan span,
                              std::span<const Runner> before, const WayBack& way) {
  const MatrixJet& matrix = formed_map(repeat, span).matrix;
  const Index size = layout().size();
  MatrixJet by_matrix(way.slopes.by_values.empty() ? 0 : matrix.size(),
                      RealMatrix::Zero(size, size));
  for (std::size_t k = 0; k < before.size(); ++k) {
    pull_back_power(matrix, repeat.count, before[k].state, way.costates[k].state, by_matrix);
  }
  if (by_matrix.empty()) return;
  std::vector<Runner> costates = unit_runners();
  for (Index column = 0; column < size; ++column) {
    for (Index order = 0; order < std::ssize(by_matrix); ++order) {
      costates[column].state.row(order) = by_matrix[order].col(column);
    }
  }
  turn_back(repeat.which, {0, items_.sequence().length_of(repeat.which)}, unit_runners(),
            {costates, way.slopes, way.turns * static_cast<double>(repeat.count)});
}

}  // namespace qestim::detail
