#include "core/design/shortest_time.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace qestim::detail {
namespace {

/// Relative to the time found.
constexpr double kTimeResolution = 1e-4;

}  // namespace

int expected_time_trials(int grid_points) { return grid_points * 3 / 4 + 12; }

ShortestTimeSearch::ShortestTimeSearch(DesignSearcher& search, Model model,
                                       const SearchOptions& options)
    : search_(search),
      model_(std::move(model)),
      options_(options),
      longest_(model_.duration),
      log_(0, 3) {}

/// Propagations cost far less than searches, so they can afford a much finer grid.
void ShortestTimeSearch::end_at(double time) {
  model_.duration = time;
  try {
    for (const TimeFunction& function : model_.time_functions()) (void)function->edges(time);
  } catch (const KinkError&) {
    // The choice of this time was ours, so it may give way to an edge.
    model_.duration *= 1 + 1e-12;
  }
}

void ShortestTimeSearch::scan_first_guess() {
  constexpr int kPoints = 256;
  const FirstGuesses& first = search_.first();
  for (int k = 0; k <= kPoints && !shortest_; ++k) {
    end_at(longest_ * k / kPoints);
    const double loss = search_.loss_of_first_guess(model_);
    if (loss <= options_.target_loss) {
      shortest_ = {model_.duration, {first.points.front(), first.design, loss, {}}};
    }
  }
}

bool ShortestTimeSearch::attempt(double time) {
  std::vector<Point> guesses;
  const auto add = [&](const Point& point) {
    if (!point.empty() && std::ranges::find(guesses, point) == guesses.end()) {
      guesses.push_back(point);
    }
  };
  if (shortest_) add(shortest_->found.point);
  add(last_miss_);
  // Once there is a success to start from, the user's guesses have had their say.
  if (guesses.empty() || log_.col(2).isZero()) std::ranges::for_each(search_.first().points, add);

  const Index trials = log_.rows();
  const auto share = [&](Index done) {
    return static_cast<double>(done) / std::max<double>(expected_trials_, done + 2);
  };
  end_at(time);
  TimeTrial trial{
      time, search_.run(model_, options_, std::move(guesses), {share(trials), share(trials + 1)})};
  ++options_.seed;

  const bool reached = trial.found.loss <= options_.target_loss;
  log_.conservativeResize(trials + 1, Eigen::NoChange);
  log_.row(trials) << time, search_.figure(trial.found.loss), reached ? 1 : 0;
  std::erase_if(misses_, [&](const TimeTrial& miss) { return miss.time == time; });
  if (reached) {
    shortest_ = std::move(trial);
    return true;
  }
  misses_.push_back({time, {{}, {}, trial.found.loss, {}, trial.found.agreement}});
  last_miss_ = trial.found.point;
  if (!nearest_miss_ || trial.found.loss < nearest_miss_->found.loss) {
    nearest_miss_ = std::move(trial);
  }
  return false;
}

/// The figure may peak, just above the target, between two points of the grid.
void ShortestTimeSearch::look_around_nearest_miss(double spacing) {
  constexpr int kHalvings = 10;
  for (int halving = 0; halving < kHalvings; ++halving) {
    spacing /= 2;
    const TimeTrial centre = *nearest_miss_;
    for (const double time : {centre.time - spacing, centre.time + spacing}) {
      last_miss_ = centre.found.point;
      if (time <= longest_ && attempt(time)) return;
    }
  }
}

const TimeTrial* ShortestTimeSearch::last_failure() const {
  const TimeTrial* last = nullptr;
  for (const TimeTrial& miss : misses_) {
    if (shortest_ && miss.time < shortest_->time && (!last || miss.time > last->time)) last = &miss;
  }
  return last;
}

void ShortestTimeSearch::bisect(double lower) {
  // Unbounded controls that depend on the unknown can reach a target in no time at all.
  constexpr int kMostHalvings = 60;
  for (int halving = 0; halving < kMostHalvings; ++halving) {
    if (shortest_->time - lower <= kTimeResolution * shortest_->time) return;
    const double middle = std::midpoint(lower, shortest_->time);
    if (!attempt(middle)) lower = middle;
  }
}

std::optional<TimeTrial> ShortestTimeSearch::run(int grid_points) {
  expected_trials_ = expected_time_trials(grid_points);
  scan_first_guess();
  const double end = shortest_ ? shortest_->time : longest_;
  if (end == 0) return shortest_;
  const int last_point = shortest_ ? grid_points - 1 : grid_points;
  for (int k = 1; k <= last_point; ++k) {
    if (attempt(end * (static_cast<double>(k) / grid_points))) break;
  }
  if (!shortest_) look_around_nearest_miss(end / grid_points);

  while (shortest_) {
    bisect(last_failure() ? last_failure()->time : 0);
    // The very last trial has had the shortest success to start from.
    const TimeTrial* const miss = last_failure();
    if (!miss || log_(log_.rows() - 1, 0) == miss->time || !attempt(miss->time)) break;
  }
  return shortest_;
}

}  // namespace qestim::detail
