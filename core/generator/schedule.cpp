#include "core/generator/schedule.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

namespace qestim::detail {

void Schedule::append(Index segment, std::span<const double> weights) {
  segment_of_.push_back(segment);
  weights_.insert(weights_.end(), weights.begin(), weights.end());
  for (std::size_t k = 0; k < reach_.size(); ++k) reach_[k] += std::abs(weights[k]);
}

void Schedule::append(Index segment, const Generator::Kick& kick) {
  if (kick.weights.empty()) return;
  if (keeps_origins_) origins_.push_back({pieces(), nullptr, kick.time, kick.time, &kick});
  append(segment, kick.weights);
}

void Schedule::append(const Schedule& other) {
  for (const Origin& origin : other.origins_) origins_.emplace_back(origin).piece += pieces();
  for (Index piece = 0; piece < other.pieces(); ++piece) {
    append(other.segment(piece), other.weights(piece));
  }
}

void for_each_cell(double duration, Index cells, double from, double to,
                   const std::function<void(Index, double, double)>& visit) {
  if (!(to > from)) return;
  const auto edge = [&](Index cell) {
    return duration * (static_cast<double>(cell) / static_cast<double>(cells));
  };
  const auto near_start = static_cast<Index>(from / duration * static_cast<double>(cells));
  for (Index cell = std::clamp<Index>(near_start - 1, 0, cells - 1); cell < cells; ++cell) {
    const double begin = std::max(from, edge(cell));
    const double end = cell + 1 == cells ? to : std::min(to, edge(cell + 1));
    if (end > begin) visit(cell, begin, end);
    if (end == to) break;
  }
}

std::span<const Generator::Kick> kicks_after(std::span<const Generator::Kick> kicks, double time) {
  return {std::ranges::upper_bound(kicks, time, {}, &Generator::Kick::time), kicks.end()};
}

Schedule grid_schedule(const Model& model, const Generator& generator,
                       std::span<const Generator::Kick> kicks, double from, double to) {
  return grid_schedule(model, generator, kicks, {from, to, to - from, {0, HUGE_VAL}});
}

Schedule grid_schedule(const Model& model, const Generator& generator,
                       std::span<const Generator::Kick> kicks, const Wait& wait) {
  static constexpr std::array kMiddleAndWhole{0.5, 1.0};
  static constexpr StepRule kMidStep{std::span(kMiddleAndWhole).first(1),
                                     std::span(kMiddleAndWhole).last(1)};
  const Index steps_per_segment =
      generator.depends_on_time() ? (model.steps + model.segments - 1) / model.segments : 1;
  const Index cells = steps_per_segment * model.segments;
  const double cell_length = model.duration / static_cast<double>(cells);
  Schedule schedule(generator, model.segments);
  std::vector<double> weights(generator.terms().size());
  std::size_t next = kicks.size() - kicks_after(kicks, wait.from).size();
  // The part of a cell that lies between kicks has one middle, wherever `from` and `to` cut it.
  const auto append = [&](Index cell, double begin, double end) {
    const double first = static_cast<double>(cell) * cell_length;
    const double last = first + cell_length;
    const double left = std::max({first, wait.whole.start, next > 0 ? kicks[next - 1].time : 0});
    // A wait of no length is given a sliver of time, which at the end lies beyond the last cell.
    const double right = std::min({end > last * (1 + 1e-13) ? end : last, wait.whole.end,
                                   next < kicks.size() ? kicks[next].time : HUGE_VAL});
    const bool is_whole = left == first && right == last;
    // A sliver beside an edge may have no value, and is no longer than the rounding of the time.
    const bool is_beside_edge = (next > 0 && left == kicks[next - 1].time) ||
                                (next < kicks.size() && right == kicks[next].time);
    if (is_beside_edge && right - left <= 1e-14 * right) return;
    generator.coefficients(
        is_whole ? (static_cast<double>(cell) + 0.5) * cell_length : (left + right) / 2, weights);
    for (double& weight : weights) weight *= (end - begin) * wait.stretch();
    schedule.begin_step(kMidStep, begin, end);
    schedule.append(cell / steps_per_segment, weights);
  };
  for_each_cell(model.duration, cells, wait.from, wait.to,
                [&](Index cell, double begin, double end) {
                  for (; next < kicks.size() && kicks[next].time <= end; ++next) {
                    append(cell, std::exchange(begin, kicks[next].time), kicks[next].time);
                    schedule.append(cell / steps_per_segment, kicks[next]);
                  }
                  append(cell, begin, end);
                });
  return schedule;
}

}  // namespace qestim::detail
