#include "core/optimizers/gradient_descent.hpp"

#include "core/numerics/archive.hpp"
#include "core/optimizers/points.hpp"
#include "core/optimizers/vector_loops.hpp"

namespace qestim::detail {
namespace {

/// The default step, as a fraction of each variable's scale.
constexpr double descent_step = 0.025;
/// Tr W F^-1 falls by orders of magnitude from a guess near a singular F. The huge gradients seen
/// there would choke Adam for thousands of steps, so it starts afresh after a fall by this factor.
/// A user who sets the rate expects the textbook steps, and gets them unless the fall is extreme.
double descent_plunge(const DescentConstants& constants) { return constants.epsilon ? 100 : 4; }
/// Adam's guard against division by zero, as a fraction of the loss per scale.
constexpr double adam_guard = 1e-12;

}  // namespace

GradientDescent::GradientDescent(const Problem& problem, const SearchOptions& options, Point start,
                                 Nudges nudges)
    : problem_(problem),
      constants_{options.constant("Adam") != 0, options.constant("epsilon"),
                 options.constant("beta1").value_or(0.9), options.constant("beta2").value_or(0.99)},
      planned_steps_(planned_episodes(options)) {
  state_.previous = start;
  state_.mean.resize(constants_.adam ? start.size() : 0);
  state_.mean_square = state_.mean;
  state_.point = std::move(start);
  state_.nudges = nudges;
}

LocalSearch::Status GradientDescent::tell(double loss, std::span<const double> gradient) {
  if (state_.loss_unit == 0) {
    if (!shows_a_slope(problem_.space(), loss, gradient)) {
      state_.nudges.apply(problem_, state_.point);
      return Status::Running;
    }
    start_afresh(loss);
  }
  if (loss > 0 && loss * descent_plunge(constants_) < state_.loss_unit) start_afresh(loss);
  if (std::isfinite(loss) && loops::all_finite(gradient)) {
    state_.previous.swap(state_.point);
    problem_.space().has_limits ? step_along_limits(loss, gradient) : step(loss, gradient);
    state_.previous_loss = loss;
  } else {
    slots_of(state_.point) = 0.5 * (values_of(state_.point) + values_of(state_.previous));
  }
  ++state_.steps;
  problem_.normalise(state_.point);
  return Status::Running;
}

void GradientDescent::start_afresh(double loss) {
  state_.loss_unit = std::abs(loss);
  slots_of(state_.mean).setZero();
  slots_of(state_.mean_square).setZero();
  state_.beta1_power = state_.beta2_power = 1;
  state_.rate = 0;
}

void GradientDescent::step(double loss, std::span<const double> gradient) {
  constants_.adam ? adam_step(gradient) : plain_step(loss, gradient);
}

void GradientDescent::step_along_limits(double loss, std::span<const double> gradient) {
  const SearchSpace& space = problem_.space();
  const auto scale = values_of(space.scale);
  const auto from = values_of(state_.previous);
  Point slope(gradient.size());
  slots_of(slope) = values_of(gradient) * scale;
  const double steepest = values_of(slope).abs().maxCoeff();
  Point move(slope.size());
  if (std::isnormal(steepest)) slots_of(move) = -descent_step / steepest * values_of(slope);
  const HeldLimits held(limits_at(problem_, state_.previous), move, kNearLimit);
  held.slide(slope);
  slots_of(slope) /= scale;
  step(loss, slope);
  slots_of(move) = (values_of(state_.point) - from) / scale;
  held.slide(move);
  store_within(space, from + scale * (values_of(move) + values_of(held.approach())), state_.point);
  settle(problem_, state_.point);
}

void GradientDescent::adam_step(std::span<const double> gradient) {
  state_.beta1_power *= constants_.beta1;
  state_.beta2_power *= constants_.beta2;
  const double root = std::sqrt(1 - state_.beta2_power);
  const double unbias = root / (1 - state_.beta1_power);
  // At a constant rate Adam circles an optimum without reaching it.
  const double left = 1 - static_cast<double>(state_.steps) / (planned_steps_ + 1.0);
  const double default_step = descent_step * std::clamp(2 * left, 0.0, 1.0);
  const loops::AdamStep step{.from = state_.previous,
                             .gradient = gradient,
                             .loss_unit = state_.loss_unit,
                             .beta1 = constants_.beta1,
                             .beta2 = constants_.beta2,
                             .rate = unbias * constants_.epsilon.value_or(0),
                             .relative_rate = constants_.epsilon ? 0 : unbias * default_step,
                             .guard = adam_guard * root};
  loops::take_adam_step(problem_.space(), step, state_.mean, state_.mean_square, state_.point);
}

void GradientDescent::plain_step(double loss, std::span<const double> gradient) {
  const SearchSpace& space = problem_.space();
  const auto from = values_of(state_.previous);
  if (constants_.epsilon) {
    store_within(space, from - *constants_.epsilon * values_of(gradient), state_.point);
    return;
  }
  // No one rate suits every problem: it grows while the loss falls and halves when it rises.
  const auto scale = values_of(space.scale);
  const auto slope = values_of(gradient) * scale * (1 / state_.loss_unit);
  const double steepest = slope.abs().maxCoeff();
  if (!std::isnormal(steepest)) {
    state_.rate = 0;
  } else if (state_.rate == 0) {
    state_.rate = descent_step / steepest;
  } else {
    state_.rate *= loss < state_.previous_loss ? 1.1 : 0.5;
    state_.rate = std::min(state_.rate, 10 * descent_step / steepest);
  }
  store_within(space, from - state_.rate * scale * slope, state_.point);
}

void GradientDescent::keep(const Archive& archive) {
  archive.keep("point", state_.point);
  archive.keep("previous_point", state_.previous);
  archive.keep("previous_loss", state_.previous_loss);
  archive.keep("mean", state_.mean);
  archive.keep("mean_square", state_.mean_square);
  archive.keep("loss_unit", state_.loss_unit);
  archive.keep("beta1_power", state_.beta1_power);
  archive.keep("beta2_power", state_.beta2_power);
  archive.keep("rate", state_.rate);
  archive.keep("steps", state_.steps);
  archive.keep("nudges", state_.nudges.tries);
}

}  // namespace qestim::detail
