#include "core/optimizers/lbfgs.hpp"

#include <algorithm>
#include <utility>

#include "core/numerics/archive.hpp"
#include "core/optimizers/multistart.hpp"
#include "core/optimizers/points.hpp"
#include "core/optimizers/vector_loops.hpp"

namespace qestim::detail {
namespace {

/// The largest move of any variable on the first step, and on any step.
constexpr double lbfgs_first_move = 0.1;
constexpr double lbfgs_longest_move = 2;

/// The change of sign(loss) log|loss|; +infinity if it has no value.
double log_change(double before, double after) {
  const double change = std::log1p((after - before) / before) * (before < 0 ? -1 : 1);
  if (std::isfinite(change)) return change;
  // The loss has all but vanished, or is infinite.
  return after < before ? -745 : HUGE_VAL;
}

}  // namespace

int Lbfgs::memory(std::size_t variables) {
  // Old steps save evaluations, and cost nothing beside one while the variables are few.
  return static_cast<int>(std::clamp<std::size_t>(40'000 / (variables + 1), 10, 40));
}

Lbfgs::Lbfgs(const Problem& problem, const SearchOptions& options, Point start, Nudges nudges)
    : problem_(problem),
      space_(problem.space()),
      tolerance_(options.tolerance),
      new_slope_(start.size()) {
  const std::size_t size = start.size();
  state_.point = state_.slope = state_.direction = Point(size);
  state_.free.assign(size, 1);
  // One spare, in which a new pair is tried.
  state_.pairs.assign(memory(size) + 1, {Point(size), Point(size)});
  state_.trial = std::move(start);
  state_.nudges = nudges;
  weights_.resize(state_.pairs.size());
  newly_held_.reserve(size);
}

LocalSearch::Status Lbfgs::tell(double loss, std::span<const double> gradient) {
  if (!state_.started) return begin(loss, gradient);
  if (std::exchange(state_.is_rebasing, false)) return resume(loss, gradient);
  const double change = log_change(state_.loss, loss);
  // Next to a zero of the loss the slope of its logarithm promises more than any step can give.
  const bool enough = change <= std::max(1e-4 * state_.promised, -1e-3);
  if (enough && loops::all_finite(gradient)) return accept(loss, gradient, change);
  const double parabola_minimum = -state_.promised / (2 * (change - state_.promised));
  state_.step *= parabola_minimum > 0.1 ? std::min(parabola_minimum, 0.5) : 0.1;
  return propose();
}

LocalSearch::Status Lbfgs::begin(double loss, std::span<const double> gradient) {
  if (!shows_a_slope(space_, loss, gradient)) {
    if (state_.nudges.exhausted()) return Status::Flat;
    state_.nudges.apply(problem_, state_.trial);
    return Status::Running;
  }
  state_.started = true;
  state_.point = state_.trial;
  state_.loss = loss;
  slots_of(state_.slope) = values_of(gradient) * values_of(space_.scale) / std::abs(loss);
  aim_steepest(lbfgs_first_move);

  // A guess with a symmetry has a gradient with that symmetry, and would keep it all the way to a
  // saddle. A little noise breaks it and still leads downhill.
  const Nudges& keys = state_.nudges;
  Random random = search_stream(keys.seed, 0, keys.member, Stream::Explore);
  const double noise = 0.02 * std::sqrt(values_of(state_.direction).square().mean());
  Point shake(state_.direction.size());
  for (std::size_t i = 0; i < shake.size(); ++i) {
    shake[i] = state_.free[i] * noise * (random.bits() * 0x1p-31 - 1);
  }
  if (space_.has_limits) hold_pressed_limits(state_.metric).slide(shake);
  slots_of(state_.direction) += values_of(shake);
  return propose();
}

void Lbfgs::rebase() {
  if (!state_.started) return;
  state_.is_rebasing = true;
  state_.trial = state_.point;
  state_.recent = {};
}

/// The curvature that it has learnt still holds.
LocalSearch::Status Lbfgs::resume(double loss, std::span<const double> gradient) {
  state_.loss = loss;
  slots_of(state_.slope) = values_of(gradient) * values_of(space_.scale) / std::abs(loss);
  if (!loops::all_finite(state_.slope)) return Status::Converged;
  state_.step = 1;
  aim();
  return propose();
}

LocalSearch::Status Lbfgs::accept(double loss, std::span<const double> gradient, double change) {
  slots_of(new_slope_) = values_of(gradient) * values_of(space_.scale) / std::abs(loss);
  const bool vanished = !loops::all_finite(new_slope_);
  if (vanished || state_.recent.add_and_check(loss, tolerance_)) return Status::Converged;

  // After a leap of orders of magnitude, the curvature seen so far says nothing of the new place.
  const bool leapt = change < -5;
  if (space_.has_limits && !leapt) return accept_along_limits(loss);
  const bool curved = !leapt && remember_step();
  state_.point.swap(state_.trial);
  state_.slope.swap(new_slope_);
  state_.loss = loss;
  if (leapt) {
    state_.metric = 0;
    aim_steepest(lbfgs_first_move);
  } else {
    // Where the slope did not flatten, the step was too short.
    state_.step = curved ? 1 : std::min(3 * state_.step, 1e12);
    aim();
  }
  return propose();
}

// The pull changes with the direction of the limits, and also as a spline's peak moves on to other
// samples. Both are curvature to the walk.
LocalSearch::Status Lbfgs::accept_along_limits(double loss) {
  Pair& pair = state_.pairs[state_.remembered];
  slots_of(pair.s) = (values_of(state_.trial) - values_of(state_.point)) / values_of(space_.scale);
  slots_of(pair.y) = values_of(new_slope_) - values_of(state_.slope) - values_of(state_.pull);
  const double last_move = values_of(pair.s).abs().maxCoeff();
  state_.point.swap(state_.trial);
  state_.slope.swap(new_slope_);
  state_.loss = loss;
  const HeldLimits held = hold_pressed_limits(state_.metric);
  slots_of(pair.y) += values_of(state_.pull);
  held.slide(pair.s);
  held.slide(pair.y);
  state_.step = remember(pair) ? 1 : std::min(3 * state_.step, 1e12);
  aim_along(held);
  // The curvature knows nothing of the limits ahead, and a long way back onto them is dear.
  const double move = values_of(state_.direction).abs().maxCoeff();
  constexpr double kMostGrowth = 4;
  state_.step = std::min(state_.step, kMostGrowth * last_move / move);
  return propose();
}

bool Lbfgs::remember_step() {
  Pair& pair = state_.pairs[state_.remembered];
  const auto free = values_of(state_.free);
  slots_of(pair.s) =
      free * (values_of(state_.trial) - values_of(state_.point)) / values_of(space_.scale);
  slots_of(pair.y) = free * (values_of(new_slope_) - values_of(state_.slope));
  return remember(pair);
}

bool Lbfgs::remember(Pair& pair) {
  pair.sy = loops::dot(pair.s, pair.y);
  pair.yy = loops::dot(pair.y, pair.y);
  if (!(pair.sy > -1e-6 * state_.promised)) return false;
  state_.metric = pair.sy / pair.yy;
  if (state_.remembered + 1 < std::ssize(state_.pairs)) {
    ++state_.remembered;
  } else {
    std::rotate(state_.pairs.begin(), state_.pairs.begin() + 1, state_.pairs.end());
  }
  return true;
}

/// The remembered steps forget a variable when it is held, so that they describe the free ones.
void Lbfgs::hold_pressed_variables() {
  newly_held_.clear();
  for (std::size_t i = 0; i < state_.point.size(); ++i) {
    const double slope = state_.slope[i];
    const double to_lower = state_.point[i] - space_.lower[i];
    const double to_upper = space_.upper[i] - state_.point[i];
    const double reach = std::min(kNearLimit, state_.metric * std::abs(slope));
    const double near = reach * space_.scale[i];
    // Nearness is tested first: the slope's sign is a branch that cannot be predicted.
    const bool held =
        std::min(to_lower, to_upper) <= near && (slope > 0 ? to_lower : to_upper) <= near;
    if (held && state_.free[i] != 0) newly_held_.push_back(i);
    state_.free[i] = held ? 0 : 1;
  }
  if (newly_held_.empty()) return;
  for (Pair& pair : std::span(state_.pairs).first(state_.remembered)) {
    const double old_yy = pair.yy;
    for (const std::size_t i : newly_held_) {
      pair.sy -= pair.s[i] * pair.y[i];
      pair.yy -= pair.y[i] * pair.y[i];
      pair.s[i] = pair.y[i] = 0;
    }
    // What is left after heavy cancellation is noise; a pair with sy = 0 is passed over.
    if (!(pair.yy > 1e-8 * old_yy && pair.sy > 1e-8 * state_.metric * pair.yy)) pair.sy = 0;
  }
}

/// Likewise, they forget what leads off a limit when that is held.
HeldLimits Lbfgs::hold_pressed_limits(double metric) {
  Point wish(state_.slope.size());
  slots_of(wish) = -metric * values_of(state_.slope);
  HeldLimits held(limits_at(problem_, state_.point), wish, kNearLimit, state_.forces);
  state_.forces.resize(held.forces().size());
  bool holds_more = false;
  for (std::size_t k = 0; k < state_.forces.size(); ++k) {
    holds_more = holds_more || (state_.forces[k] == 0 && held.forces()[k] != 0);
    state_.forces[k] = metric > 0 ? held.forces()[k] / metric : 0;
  }
  state_.pull = held.limits().combine(state_.forces);
  for (int k = 0; holds_more && k < state_.remembered; ++k) {
    Pair& pair = state_.pairs[k];
    if (pair.sy <= 0) continue;
    const double old_yy = pair.yy;
    held.slide(pair.s);
    held.slide(pair.y);
    pair.sy = loops::dot(pair.s, pair.y);
    pair.yy = loops::dot(pair.y, pair.y);
    if (!(pair.yy > 1e-8 * old_yy && pair.sy > 1e-8 * metric * pair.yy)) pair.sy = 0;
  }
  return held;
}

void Lbfgs::bend_direction() {
  state_.steepest = false;
  for (int k = state_.remembered - 1; k >= 0; --k) {
    const Pair& pair = state_.pairs[k];
    if (pair.sy <= 0) continue;
    weights_[k] = loops::dot(pair.s, state_.direction) / pair.sy;
    loops::add_scaled(-weights_[k], pair.y, state_.direction);
  }
  slots_of(state_.direction) *= state_.metric;
  for (int k = 0; k < state_.remembered; ++k) {
    const Pair& pair = state_.pairs[k];
    if (pair.sy <= 0) continue;
    const double correction = loops::dot(pair.y, state_.direction) / pair.sy;
    loops::add_scaled(weights_[k] - correction, pair.s, state_.direction);
  }
}

void Lbfgs::aim() {
  if (space_.has_limits) return aim_along(hold_pressed_limits(state_.metric));
  hold_pressed_variables();
  const auto free = values_of(state_.free);
  const auto slope = values_of(state_.slope);
  slots_of(state_.direction) = -free * slope;
  bend_direction();
  slots_of(state_.direction) -= (1 - free) * state_.metric * slope;
}

void Lbfgs::aim_along(const HeldLimits& held) {
  slots_of(state_.direction) = -values_of(state_.slope) - values_of(state_.pull);
  held.slide(state_.direction);
  bend_direction();
  held.slide(state_.direction);
  slots_of(state_.direction) += values_of(held.approach());
}

void Lbfgs::aim_steepest_along_limits(double least_move) {
  const double whole = values_of(state_.slope).abs().maxCoeff();
  if (std::isnormal(whole)) state_.metric = std::max(state_.metric, least_move / whole);
  const HeldLimits held = hold_pressed_limits(state_.metric);
  auto direction = slots_of(state_.direction);
  direction = -values_of(state_.slope) - values_of(state_.pull);
  held.slide(state_.direction);
  // In a corner nothing but rounding is left of the slope.
  const double largest = std::max(direction.abs().maxCoeff(), 1e-4 * whole);
  if (std::isnormal(largest)) state_.metric = std::max(state_.metric, least_move / largest);
  direction = state_.metric * direction + values_of(held.approach());
}

void Lbfgs::aim_steepest(double least_move) {
  state_.remembered = 0;
  state_.step = 1;
  state_.steepest = true;
  if (space_.has_limits) return aim_steepest_along_limits(least_move);
  hold_pressed_variables();
  const auto slope = values_of(state_.slope);
  const auto free = values_of(state_.free);
  const double largest = (free * slope).abs().maxCoeff();
  if (std::isnormal(largest)) state_.metric = std::max(state_.metric, least_move / largest);
  slots_of(state_.direction) = -state_.metric * slope;
}

/// Sets the next trial, unless no step promises a gain worth an evaluation.
LocalSearch::Status Lbfgs::propose() {
  const double negligible = std::max(1e-3 * tolerance_, 1e-16);
  const auto point = values_of(state_.point);
  const auto scale = values_of(space_.scale);
  while (true) {
    const auto move = state_.step * values_of(state_.direction);
    store_within(space_, point + scale * move.max(-lbfgs_longest_move).min(lbfgs_longest_move),
                 state_.trial);
    if (space_.has_limits) settle(problem_, state_.trial);
    state_.promised = (values_of(state_.slope) * (values_of(state_.trial) - point) / scale).sum();
    if (state_.promised < -negligible) return Status::Running;
    if (state_.promised > negligible && state_.step > 1e-30) {
      // The bounds have bent the path uphill; a shorter step meets fewer of them.
      state_.step *= 0.25;
    } else if (state_.steepest) {
      return Status::Converged;
    } else {
      aim_steepest(kNearLimit);
    }
  }
}

void Lbfgs::keep(const Archive& archive) {
  archive.keep("point", state_.point);
  archive.keep("loss", state_.loss);
  archive.keep("slope", state_.slope);
  archive.keep("started", state_.started);
  if (archive.has("rebasing")) archive.keep("rebasing", state_.is_rebasing);
  archive.keep("pairs", state_.remembered, std::ssize(state_.pairs) - 1);
  for (int k = 0; k < state_.remembered; ++k) {
    const Archive pair = archive.within("pair", k);
    pair.keep("s", state_.pairs[k].s);
    pair.keep("y", state_.pairs[k].y);
    pair.keep("sy", state_.pairs[k].sy);
    pair.keep("yy", state_.pairs[k].yy);
  }
  archive.keep("metric", state_.metric);
  archive.keep("free", state_.free);
  if (space_.has_limits) {
    archive.keep_list("forces", state_.forces);
    archive.keep_list("pull", state_.pull);
  }
  archive.keep("direction", state_.direction);
  archive.keep("step", state_.step);
  archive.keep("steepest", state_.steepest);
  archive.keep("trial", state_.trial);
  archive.keep("promised", state_.promised);
  archive.keep("nudges", state_.nudges.tries);
  state_.recent.keep(archive);
}

SearchCost Lbfgs::cost(const SearchShare& share) {
  const double episodes = std::min(share.episodes, walk_episodes(share.size.curved_directions));
  const double evaluations = share.options.method->explores
                                 ? StartRace::evaluations(share.members, 0, episodes, share.ranks)
                                 : share.own * episodes;
  // Two loops through its memory, and a dozen passes over the variables.
  const auto remembered = static_cast<double>(memory(share.size.variables));
  const double step = (4 * remembered + 40) * static_cast<double>(share.size.variables);
  return {share.bytes_of(share.own * (2 * remembered + 12)), evaluations, evaluations * step,
          share.own, episodes};
}

}  // namespace qestim::detail
