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
  if (reached) {
    shortest_ = std::move(trial);
    return true;
  }
  missed_times_.push_back(time);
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

double ShortestTimeSearch::latest_miss_before(double time) const {
  double latest = 0;
  for (const double missed : missed_times_) {
    if (missed < time) latest = std::max(latest, missed);
  }
  return latest;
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
    const double lower = latest_miss_before(shortest_->time);
    bisect(lower);
    // If every trial down to a point of the grid succeeded, its failure was the search's own.
    const bool is_doubtful = lower > 0 && latest_miss_before(shortest_->time) == lower;
    if (!is_doubtful || !attempt(lower)) break;
  }
  return shortest_;
}

}  // namespace qestim::detail
