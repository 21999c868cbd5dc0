#include "core/sequences/block_maps.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <set>

#include "core/model/time_features.hpp"

namespace qestim::detail {
namespace {

constexpr Index kMostMappedCoordinates = 1024;
constexpr std::int64_t kMostTurnsPerPeriod = 16;

void collect_drives(const SequenceOrder& order, Index block, std::set<Index>& drives) {
  for (const SequenceItem& item : order.blocks[block]) {
    if (item.kind == SequenceItem::Kind::kWait) drives.insert(item.drive);
    if (item.kind == SequenceItem::Kind::kRepeat) collect_drives(order, item.which, drives);
  }
}

/// The functions of t that act at some time in the block.
std::vector<TimeFunction> functions_in(const Model& model, Index block) {
  std::set<Index> drives;
  collect_drives(model.sequence->order(), block, drives);
  std::vector<TimeFunction> functions;
  const auto add = [&](const TimedOperator& op) {
    for (const TimedOperator::Term& term : op.terms) functions.push_back(term.factor);
  };
  if (drives.empty()) return functions;
  model.for_each_term({[&](const TimedOperator& op, Index) { add(op); },
                       [&](const Decay& decay) {
                         add(decay.jump);
                         functions.push_back(decay.timed_rate);
                       },
                       [](const TimedOperator&, double) {}});
  for (const Bath& bath : model.baths()) add(bath.coupling);
  for (const Index drive : drives) {
    if (drive != kNoDrive) add(model.drives()[drive]);
  }
  std::erase_if(functions, [](const TimeFunction& function) { return !function.holds_time(); });
  return functions;
}

/// The fewest turns of this length that span whole periods, to rounding; 0 if none do.
std::int64_t turns_per_period(std::span<const TimeFunction> functions, double length,
                              double duration) {
  const auto has_edges = [&](const TimeFunction& f) { return !f->edges(duration).empty(); };
  const double period = periods_of(functions).exact;
  if (period == 0 || std::ranges::any_of(functions, has_edges)) return 0;
  for (std::int64_t turns = 1; turns <= kMostTurnsPerPeriod; ++turns) {
    const double periods = static_cast<double>(turns) * length / period;
    const double slip = std::abs(periods - std::round(periods));
    if (slip <= 4 * std::numeric_limits<double>::epsilon() * periods) return turns;
  }
  return 0;
}

/// `uses` is how many times the matrix would stand for `items` waits and gates.
bool map_pays(const Layout& layout, double items, double uses) {
  const auto size = static_cast<double>(layout.size());
  const auto orders = static_cast<double>(1 + layout.unknowns);
  const double direct = uses * items * (3000 + 60 * size * orders);
  return uses >= 2 * size && 2 * std::log2(uses) * orders * size * size * size < direct;
}

}  // namespace

MapPlan plan_map(const Model& model, const Layout& layout, bool is_adaptive,
                 const SequenceItem& repeat) {
  const Sequence& sequence = *model.sequence;
  const double items = sequence.order().block_sizes[repeat.which];
  const double length = sequence.length_of(repeat.which);
  if (layout.size() > kMostMappedCoordinates || model.control_count() > 0 ||
      !map_pays(layout, items, sequence.order().block_uses[repeat.which])) {
    return {};
  }
  const std::vector<TimeFunction> functions = functions_in(model, repeat.which);
  if (functions.empty()) return {1, true};
  const std::int64_t turns = is_adaptive ? turns_per_period(functions, length, model.duration) : 0;
  const auto each = static_cast<double>(turns);
  const bool pays = turns > 0 && map_pays(layout, each * items, double(repeat.count) / each);
  return {pays ? turns : 0, false};
}

}  // namespace qestim::detail
