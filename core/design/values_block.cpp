#include "core/design/values_block.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>

#include "core/model/movable.hpp"
#include "core/model/time_features.hpp"

namespace qestim::detail {
namespace {

/// Limits that are so many times the least size that matters are searched on a logarithmic scale.
constexpr double kManyDecades = 1e3;
constexpr double kTurn = 2 * std::numbers::pi;
constexpr double kVastSpan = 50 * kTurn;

double knee_of(const ValueRange& range) {
  if (!range.is_bounded()) return 0;
  const auto [lower, upper] = range.limits;
  const double least = lower > 0 ? lower : upper < 0 ? -upper : std::abs(range.start);
  const bool spans_decades = upper - lower > kManyDecades * least;
  // A start that is only a rounding away from zero tells nothing of sizes.
  return spans_decades && (lower > 0 || upper < 0 || least > 1e-12 * (upper - lower)) ? least : 0;
}

/// The numbers of a model that follow its values. Each has a weight that makes a change of 1 large.
class ModelNumbers {
 public:
  explicit ModelNumbers(const Model& model) : model_(model) {
    if (model.movable->equation) moved_.emplace(model);
    nominal_ = numbers_at({});
  }

  /// The largest change from the nominal values; infinite where the model is not valid.
  [[nodiscard]] double change_at(std::span<const double> values) {
    try {
      const std::vector<Number> moved = numbers_at(values);
      double change = moved.size() == nominal_.size() ? 0 : HUGE_VAL;
      for (std::size_t k = 0; k < moved.size() && std::isfinite(change); ++k) {
        change = std::max(change, nominal_[k].weight * (moved[k].value - nominal_[k].value).norm());
      }
      return change;
    } catch (const InputError&) {
      return HUGE_VAL;
    } catch (const InvalidValues&) {
      return HUGE_VAL;
    }
  }

 private:
  struct Number {
    SparseMatrix value;
    double weight;
  };

  static void add(const SparseMatrix& value, double weight, std::vector<Number>& numbers) {
    const double size = value.norm();
    weight = std::max(weight / std::sqrt(double(value.cols())), size > 0 ? 1 / size : 0);
    numbers.push_back({value, weight});
  }

  void add_equation(std::vector<Number>& numbers) {
    constexpr int kSamples = 16;
    const Model& model = moved_->model();
    const std::vector<double> times =
        sample_times(model.duration, model.depends_on_time() ? kSamples : 1);
    // The samples stand side by side, so that a pulse is measured against its peak.
    const auto add_term = [&](const TimeFunction& factor, double weight) {
      Matrix samples = Matrix::Constant(1, std::ssize(times), 1);
      for (Index k = 0; k < samples.cols() && factor; ++k) samples(0, k) = factor(times[k]).value;
      add(Matrix(model.duration * samples).sparseView(0, 0), weight, numbers);
    };
    const auto add_operator = [&](const TimedOperator& op, Index control) {
      for (const auto& [factor, matrix] : op.terms) {
        add_term(factor,
                 matrix.value.largest_entry() / (control == kNoControl ? 1 : model_.duration));
      }
    };
    model.for_each_term({add_operator,
                         [&](const Decay& decay) {
                           add_operator(decay.jump, 0);
                           add_term(decay.timed_rate, 1);
                         },
                         [&](const TimedOperator& op, double share) {
                           for (const auto& [factor, matrix] : op.terms) {
                             add_term(factor, share * matrix.value.largest_entry());
                           }
                         }});
    for (const Bath& bath : model.baths()) add_term(bath.rate, 0);
    for (const NoiseSpectrum& spectrum : model.spectra()) {
      const Interval band = spectrum.band;
      Matrix samples(1, kSamples);
      const std::vector<double> above = sample_times(band.upper - band.lower, kSamples);
      for (int k = 0; k < kSamples; ++k)
        samples(0, k) = spectrum.density(band.lower + above[k]).value;
      add(samples.sparseView(0, 0), 0, numbers);
    }
  }

  std::vector<Number> numbers_at(std::span<const double> values) {
    std::vector<Number> numbers;
    if (moved_) {
      moved_->move_to(values);
      add_equation(numbers);
    }
    for (const auto& arrays : model_.movable->arrays()) {
      // The others have a unit of their own.
      const Movable& movable = *model_.movable;
      double weight = arrays == movable.duration || arrays == movable.observable ? 0 : 1;
      if (arrays == movable.overhead) weight = model_.cycle() > 0 ? 1 / model_.cycle() : 0;
      if (arrays == movable.waits) weight = 1 / model_.duration;
      if (arrays == movable.pulse) weight = model_.duration;
      for (const ArrayJet& array : arrays->at(values)) {
        add(array.rho.sparseView(0, 0), weight, numbers);
      }
    }
    return numbers;
  }

  const Model& model_;
  std::optional<MovedModel> moved_;
  std::vector<Number> nominal_;
};

}  // namespace

double ValueRange::farthest_draw() const { return std::max(2 * kTurn * reach, std::abs(start)); }

double ValuesBlock::Axis::beyond(double number) const {
  return range.is_bounded()
             ? 0
             : std::max(0.0, std::abs(number - range.start) / range.farthest_draw() - 1);
}

double ValuesBlock::Axis::variable(double value) const {
  if (knee > 0) return std::asinh(value / knee);
  const double far = beyond(value);
  if (far == 0) return value;
  return range.start +
         std::copysign(range.farthest_draw() * (1 + std::log1p(far)), value - range.start);
}

// The start and the limits come back to the last digit.
double ValuesBlock::Axis::value(double variable) const {
  const double far = beyond(variable);
  if (knee == 0 && far == 0) return variable;
  if (variable == bounds.lower) return range.limits.lower;
  if (variable == bounds.upper) return range.limits.upper;
  if (variable == this->variable(range.start)) return range.start;
  const double found = knee > 0 ? knee * std::sinh(variable)
                                : range.start + std::copysign(range.farthest_draw() * std::exp(far),
                                                              variable - range.start);
  return std::clamp(found, range.limits.lower, range.limits.upper);
}

double ValuesBlock::Axis::slope(double variable) const {
  return knee > 0 ? knee * std::cosh(variable) : std::exp(beyond(variable));
}

double ValuesBlock::Axis::within(double variable) const {
  if (variable < bounds.lower) variable = 2 * bounds.lower - variable;
  if (variable > bounds.upper) variable = 2 * bounds.upper - variable;
  return std::clamp(variable, bounds.lower, bounds.upper);
}

double ValuesBlock::Axis::anywhere(double place, bool is_wide) const {
  if (range.is_bounded()) {
    return within(is_wide ? variable(std::lerp(range.limits.lower, range.limits.upper, place))
                          : std::lerp(bounds.lower, bounds.upper, place));
  }
  const double half_width = is_wide ? range.farthest_draw() : kTurn / 2 * range.reach;
  return within(variable(range.start + (2 * place - 1) * half_width));
}

ValuesBlock::ValuesBlock(const std::vector<ValueRange>& ranges) {
  for (const ValueRange& range : ranges) {
    Axis& axis = axes_.emplace_back(Axis{range, knee_of(range), {}, range.reach});
    axis.bounds = {axis.variable(range.limits.lower), axis.variable(range.limits.upper)};
    const double half_width = axis.bounds.upper / 2 - axis.bounds.lower / 2;
    if (range.is_bounded() && half_width > 0) axis.scale = half_width;
  }
  // Roberts' additive recurrence, by the powers of the root of x^(n + 1) = x + 1.
  double root = 2;
  for (int k = 0; k < 64; ++k) root = std::pow(1 + root, 1 / double(size() + 1));
  for (std::size_t k = 0; k < size(); ++k) strides_.push_back(std::pow(root, -double(k + 1)));
}

void ValuesBlock::decode(std::span<const double> variables, DesignParts& parts) const {
  parts.values.resize(size());
  for (std::size_t k = 0; k < size(); ++k) parts.values[k] = axes_[k].value(variables[k]);
}

void ValuesBlock::pull_back(std::span<const double> variables, const DesignParts& by_parts,
                            std::span<double> gradient) const {
  for (std::size_t k = 0; k < size(); ++k) {
    gradient[k] = by_parts.values[k] * axes_[k].slope(variables[k]);
  }
}

bool ValuesBlock::encode(const Design& design, std::span<double> variables) const {
  for (std::size_t k = 0; k < design.values.size(); ++k) {
    const Axis& axis = axes_[k];
    variables[k] =
        std::clamp(axis.variable(design.values[k]), axis.bounds.lower, axis.bounds.upper);
  }
  return true;
}

void ValuesBlock::extend(SearchSpace& space) const {
  for (const Axis& axis : axes_) {
    space.lower.push_back(axis.bounds.lower);
    space.upper.push_back(axis.bounds.upper);
    space.scale.push_back(axis.scale);
  }
  space.has_rival_regions = true;
}

void ValuesBlock::draw(Random& random, double spread, std::span<const double> first,
                       std::span<double> variables) const {
  const bool is_wide = random.below(2) == 0;
  for (std::size_t k = 0; k < size(); ++k) {
    const Axis& axis = axes_[k];
    variables[k] =
        axis.within(std::lerp(first[k], axis.anywhere(random.uniform(), is_wide), spread));
  }
}

double ValuesBlock::place(int index, std::size_t axis) const {
  // The irrational offsets keep the first points of many values apart.
  return std::fmod(double(axis * axis + 1) * std::numbers::sqrt2 + index * strides_[axis], 1.0);
}

bool ValuesBlock::has_vast_range() const {
  return std::ranges::any_of(axes_, [](const Axis& axis) { return axis.range.span() > kVastSpan; });
}

void ValuesBlock::scan_nearby(int index, std::span<double> variables) const {
  constexpr std::array kTurns{0.25, 1.0, 4.0};
  for (std::size_t k = 0; k < size(); ++k) {
    const Axis& axis = axes_[k];
    const double half_width = kTurns.at(index % kTurns.size()) * kTurn * axis.range.reach;
    const double near = axis.value(variables[k]) + (2 * place(index, k) - 1) * half_width;
    variables[k] = axis.range.span() > kVastSpan ? axis.within(axis.variable(near))
                                                 : axis.anywhere(place(index, k), false);
  }
}

void ValuesBlock::scan(int index, double share, std::span<double> variables) const {
  for (std::size_t k = 0; k < size(); ++k) {
    const Axis& axis = axes_[k];
    const double place = this->place(index, k);
    const double width = axis.anywhere(1, false) - axis.anywhere(0, false);
    variables[k] =
        share < 1 ? axis.within(variables[k] + share * (place - 0.5) * std::max(width, axis.scale))
                  : axis.anywhere(place, index % 2 == 1);
  }
}

void ValuesBlock::nudge(std::span<double> variables) const {
  constexpr double kHair = 1e-10;
  for (std::size_t k = 0; k < size(); ++k) {
    variables[k] = axes_[k].within(variables[k] + kHair * axes_[k].scale);
  }
}

double natural_reach(const Model& model, std::size_t value, Interval limits) {
  constexpr double kLargeChange = 0.5;
  constexpr double kFarthest = 1e40;
  const double width = limits.upper - limits.lower;
  ModelNumbers numbers(model);
  std::vector<double> values = model.movable->nominal;
  const double start = values[value];
  const double size = std::abs(start);
  const double sign = start < limits.upper ? 1 : -1;
  for (double step = size > 0 ? 1e-15 * size : 1 / kFarthest; step < kFarthest;) {
    if (step > width) return width > 0 ? width : 1;
    values[value] = start + sign * step;
    const double change = numbers.change_at(values);
    if (change >= kLargeChange)
      return std::isfinite(change) || size == 0 ? step : std::max(step, size);
    // The change may grow as the square of the step.
    step *= std::clamp(std::sqrt(kLargeChange / change), 2.0, 1e3);
  }
  return size > 0 ? size : 1;
}

}  // namespace qestim::detail
