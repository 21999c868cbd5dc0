#include "core/generator/schedule.hpp"

#include <algorithm>
#include <cmath>

namespace qestim::detail {

void Schedule::append(Index segment, std::span<const double> weights) {
  segment_of_.push_back(segment);
  weights_.insert(weights_.end(), weights.begin(), weights.end());
  for (std::size_t k = 0; k < reach_.size(); ++k) reach_[k] += std::abs(weights[k]);
}

void Schedule::append(const Schedule& other) {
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

Schedule grid_schedule(const Model& model, const Generator& generator, double from, double to) {
  const Index steps_per_segment =
      generator.depends_on_time() ? (model.steps + model.segments - 1) / model.segments : 1;
  const Index cells = steps_per_segment * model.segments;
  const double cell_length = model.duration / static_cast<double>(cells);
  Schedule schedule(generator, model.segments);
  std::vector<double> weights(generator.terms().size());
  for_each_cell(model.duration, cells, from, to, [&](Index cell, double begin, double end) {
    generator.coefficients((static_cast<double>(cell) + 0.5) * cell_length, weights);
    for (double& weight : weights) weight *= end - begin;
    schedule.append(cell / steps_per_segment, weights);
  });
  return schedule;
}

}  // namespace qestim::detail
