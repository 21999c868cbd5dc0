#include "core/bayes/observations.hpp"

#include <algorithm>
#include <cmath>

#include "core/numerics/progress.hpp"

namespace qestim::detail {
namespace {

/// Points that are nearer than a step over this count as one.
constexpr double kPlacesPerStep = 0x1p30;

/// From the nearest grid point, so that rounding cannot carry an end out of the model's domain.
double value_at_place(const GridAxis& axis, double place) {
  const double steps = place / kPlacesPerStep;
  const double nearest = std::clamp(std::round(steps), 0.0, double(axis.size() - 1));
  return axis.points[Index(nearest)] + (steps - nearest) * axis.step();
}

}  // namespace

std::vector<ShiftCounts> count_outcomes(std::span<const int> outcomes, Index unknowns,
                                        std::span<const double> shifts) {
  std::map<std::vector<double>, std::map<int, double>> by_shift;
  std::vector<double> shift(unknowns);
  for (Index round = 0; round < std::ssize(outcomes); ++round) {
    if (!shifts.empty())
      std::ranges::copy(shifts.subspan(round * unknowns, unknowns), shift.begin());
    ++by_shift[shift][outcomes[round]];
  }
  std::vector<ShiftCounts> groups;
  groups.reserve(by_shift.size());
  for (auto& [values, counts] : by_shift) {
    groups.push_back({RealVector::Map(values.data(), unknowns), std::move(counts)});
  }
  return groups;
}

double Observations::rounds() const {
  double sum = 0;
  for (const ShiftCounts& group : groups) {
    for (const auto& [outcome, count] : group.counts) sum += count;
  }
  return sum;
}

LogLikelihood::LogLikelihood(const Grid& grid, const Observations& seen)
    : grid_(grid), seen_(seen) {
  for (const ShiftCounts& group : seen.groups) {
    for (const auto& [outcome, count] : group.counts) {
      if (rows_.emplace(outcome, std::ssize(occurred_)).second) occurred_.push_back(outcome);
    }
  }
}

std::vector<Index> LogLikelihood::look_up(const RealMatrix& points) {
  const Index unknowns = grid_.unknowns();
  // With one shift no point comes twice.
  const bool remembers = seen_.groups.size() > 1;
  if (!remembers) known_.clear();
  std::vector<Index> starts(points.cols());
  RealMatrix fresh(unknowns, points.cols());
  RealVector place(unknowns);
  std::string key;
  Index count = 0;
  for (Index k = 0; k < points.cols(); ++k) {
    for (Index a = 0; a < unknowns; ++a) {
      const GridAxis& axis = grid_.axes()[a];
      place[a] = std::round((points(a, k) - axis.from()) / axis.step() * kPlacesPerStep);
    }
    const Index next = std::ssize(known_) + count * std::ssize(occurred_);
    key.assign(reinterpret_cast<const char*>(place.data()), sizeof(double) * unknowns);
    starts[k] = remembers ? starts_.try_emplace(key, next).first->second : next;
    if (starts[k] != next) continue;
    for (Index a = 0; a < unknowns; ++a)
      fresh(a, count) = value_at_place(grid_.axes()[a], place[a]);
    ++count;
  }
  if (count == 0) return starts;
  const RealMatrix solved =
      outcome_probabilities(seen_.family, fresh.leftCols(count), seen_.povm, occurred_);
  for (const double probability : solved.reshaped()) known_.push_back(std::log(probability));
  return starts;
}

RealVector LogLikelihood::at(const RealMatrix& points) {
  RealVector sums = RealVector::Zero(points.cols());
  for (const ShiftCounts& group : seen_.groups) {
    const auto number = double(&group - seen_.groups.data());
    const Progress part(number, number + 1, double(seen_.groups.size()));
    const std::vector<Index> starts = look_up(points.colwise() + group.shift);
    for (const auto& [outcome, count] : group.counts) {
      const Index row = rows_.at(outcome);
      for (Index k = 0; k < sums.size(); ++k) sums[k] += count * known_[starts[k] + row];
    }
  }
  return sums;
}

}  // namespace qestim::detail
