#include "core/optimizers/gradient_descent.hpp"

#include "core/optimizers/points.hpp"

namespace qestim::detail {
namespace {

/// The default step, as a fraction of each variable's scale.
constexpr double descent_step = 0.02;
/// Adam's guard against division by zero, as a fraction of the loss per scale.
constexpr double adam_guard = 1e-12;

}  // namespace

GradientDescent::GradientDescent(const Problem& problem, const DescentConstants& constants,
                                 Point start, Nudges nudges)
    : problem_(problem), constants_(constants) {
  state_.previous = start;
  state_.mean.resize(constants.adam ? start.size() : 0);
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
    state_.loss_unit = std::abs(loss);
  }
  if (std::isfinite(loss) && std::isfinite(values_of(gradient).sum())) {
    state_.previous.swap(state_.point);
    constants_.adam ? adam_step(gradient) : plain_step(loss, gradient);
    state_.previous_loss = loss;
  } else {
    slots_of(state_.point) = 0.5 * (values_of(state_.point) + values_of(state_.previous));
  }
  problem_.normalise(state_.point);
  return Status::Running;
}

void GradientDescent::adam_step(std::span<const double> gradient) {
  const SearchSpace& space = problem_.space();
  const double beta1 = constants_.beta1;
  const double beta2 = constants_.beta2;
  const auto scale = values_of(space.scale);
  const auto slope = values_of(gradient) * scale * (1 / state_.loss_unit);
  auto mean = slots_of(state_.mean);
  auto mean_square = slots_of(state_.mean_square);
  mean = beta1 * mean + (1 - beta1) * slope;
  mean_square = beta2 * mean_square + (1 - beta2) * slope.square();

  state_.beta1_power *= beta1;
  state_.beta2_power *= beta2;
  const double root = std::sqrt(1 - state_.beta2_power);
  const double unbias = root / (1 - state_.beta1_power);
  const auto move = mean / (mean_square.sqrt() + adam_guard * root);
  const auto from = values_of(state_.previous);
  if (constants_.epsilon) {
    store_within(space, from - (*constants_.epsilon * unbias) * move, state_.point);
  } else {
    store_within(space, from - (descent_step * unbias) * scale * move, state_.point);
  }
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
  if (state_.rate == 0) {
    state_.rate = descent_step / steepest;
  } else {
    state_.rate *= loss < state_.previous_loss ? 1.1 : 0.5;
    state_.rate = std::min(state_.rate, 10 * descent_step / steepest);
  }
  store_within(space, from - state_.rate * scale * slope, state_.point);
}

}  // namespace qestim::detail
