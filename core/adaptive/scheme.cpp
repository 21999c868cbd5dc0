#include "core/adaptive/scheme.hpp"

#include <fmt/format.h>

#include <cmath>

#include "core/adaptive/expected_information.hpp"
#include "core/numerics/error.hpp"

namespace qestim::detail {
namespace {

/// The part of a step by which a limit may be missed, so that rounding excludes no shift.
constexpr double kStepSlack = 1e-9;

/// How far the working point lies from the nearest point of the grid, continued without end.
RealVector lattice_offset(const Grid& grid, const AdaptiveOptions& options) {
  const std::optional<RealVector>& working_point = options.working_point;
  RealVector offset = RealVector::Zero(grid.unknowns());
  for (Index a = 0; working_point && a < offset.size(); ++a) {
    const std::optional<Interval> range = options.shifts.empty() ? std::nullopt : options.shifts[a];
    if (range && range->lower == 0 && range->upper == 0) continue;
    const GridAxis& axis = grid.axes()[a];
    const double rest = std::remainder((*working_point)[a] - axis.from(), axis.step());
    if (std::abs(rest) > kStepSlack * axis.step()) offset[a] = rest;
  }
  return offset;
}

}  // namespace

AdaptiveScheme::AdaptiveScheme(const Prior& prior, StateFamily& family, const Detector& povm,
                               AdaptiveOptions options, const Team& team)
    : grid_(prior.grid()),
      team_(team),
      options_(std::move(options)),
      posterior_(prior, team),
      shifted_(grid_, family, povm, lattice_offset(grid_, options_)) {
  append_runs(grid_, posterior_.share(), own_runs_);
  team.together([&] {
    warnings_ = shifted_.allow(wanted_shifts());
    if (!options_.working_point)
      std::ranges::move(shifted_.choose_count_classes(), std::back_inserter(warnings_));
    if (is_adapting()) return;
    const Steps none = Steps::Zero(grid_.unknowns());
    unshifted_.emplace(grid_, family, povm, none.cast<double>());
    unshifted_->allow({none, none});
  });
}

StepBox AdaptiveScheme::wanted_shifts() const {
  const std::vector<Index> shape = grid_.shape();
  const Steps span = Steps::Map(shape.data(), grid_.unknowns()).array() - 1;
  StepBox box{-span, span};
  if (options_.working_point) {
    box.most = shifted_.steps_of(*options_.working_point - grid_.point(0));
    box.least = box.most - span;
  }
  const RealVector offset = shifted_.shift_of(Steps::Zero(span.size()));
  for (Index a = 0; a < std::ssize(options_.shifts); ++a) {
    const std::optional<Interval>& range = options_.shifts[a];
    if (!range) continue;
    const GridAxis& axis = grid_.axes()[a];
    const auto least = Index(std::ceil((range->lower - offset[a]) / axis.step() - kStepSlack));
    const auto most = Index(std::floor((range->upper - offset[a]) / axis.step() + kStepSlack));
    if (least > most) {
      throw InputError(fmt::format(
          "the shifts of '{}' come in grid steps of {:.6g}, and none lies from {} to {}", axis.name,
          axis.step(), range->lower, range->upper));
    }
    box.least[a] = options_.working_point ? std::clamp(box.least[a], least, most) : least;
    box.most[a] = options_.working_point ? std::clamp(box.most[a], least, most) : most;
  }
  return box;
}

Steps AdaptiveScheme::choose_steps() {
  if (!is_adapting()) return Steps::Zero(grid_.unknowns());
  if (options_.working_point) {
    const StepBox& box = shifted_.allowed();
    const Steps steps =
        shifted_.steps_of(*options_.working_point - grid_.point(posterior_.map().item));
    return steps.cwiseMax(box.least).cwiseMin(box.most);
  }
  const RealVector own = posterior_.density().cwiseProduct(posterior_.weights());
  const std::vector<double> masses = team_.concatenate({own.data(), std::size_t(own.size())});
  return most_informative_shift(grid_, masses, shifted_, team_, options_.nuisances);
}

void AdaptiveScheme::prepare(const Steps& steps) {
  team_.together([&] { likelihood().prepare(own_runs_, {&steps, 1}); });
}

RealVector AdaptiveScheme::next_shift() {
  const Steps steps = choose_steps();
  prepare(steps);
  return likelihood().shift_of(steps);
}

bool AdaptiveScheme::observe(const RealVector& shift, int outcome) {
  const Steps steps = likelihood().steps_of(shift);
  const StepBox& box = likelihood().allowed();
  if (steps != steps.cwiseMax(box.least).cwiseMin(box.most)) {
    throw InputError(fmt::format("round {} has a shift that this scheme cannot make", rounds_ + 1));
  }
  prepare(steps);

  RealVector& logs = posterior_.log_likelihood();
  updated_.resize(logs.size());
  Peak peak;
  Index own = 0;
  for (const GridRun& run : own_runs_) {
    for (const double probability : likelihood().chances_of(outcome, run, steps)) {
      updated_[own] = logs[own] + std::log(probability);
      peak.offer(updated_[own] + posterior_.log_prior()[own], posterior_.share().first + own);
      ++own;
    }
  }
  if (peak.over(team_).item < 0) return false;
  logs.swap(updated_);
  if (++rounds_ == options_.pre_estimation) unshifted_.reset();
  return true;
}

}  // namespace qestim::detail
