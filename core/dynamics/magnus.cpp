#include "core/dynamics/magnus.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>

#include "core/numerics/error.hpp"

namespace qestim::detail {
namespace {

constexpr Index kMostOdePieces = 20'000'000;

class StepControl {
 public:
  StepControl(const MagnusContext& context, std::span<const double> pulse, RealJet start)
      : context_(context),
        model_(context.model),
        pulse_(pulse),
        state_(std::move(start)),
        terms_(std::ssize(context.generator.terms())),
        tolerance_(context.tolerance > 0 ? context.tolerance : kDefaultOdeTolerance),
        longest_(longest_ode_step(model_)),
        step_(longest_),
        accepted_(empty_schedule()) {}

  /// A derivative starts at zero, so its errors are measured against a small part of the size
  /// that it could reach, as well as against its present size.
  void set_error_floor(double from, double to) {
    constexpr double kShare = 1e-3;
    const double samples = std::ceil((to - from) / longest_);
    RealVector mean = RealVector::Zero(terms_);
    for (Index i = 0; i < static_cast<Index>(samples); ++i) {
      mean += sample(from + (to - from) * (static_cast<double>(i) + 0.5) / samples).cwiseAbs();
    }
    for (Index k = 0; k < terms_; ++k) {
      const Index control = context_.generator.terms()[k].control;
      mean[k] *= peak_amplitude(pulse_, control, model_.segments) / samples;
    }
    floor_ = RealVector::Zero(state_.rows());
    floor_.tail(floor_.size() - 1) =
        kShare * (to - from) * (context_.derivative_norms.transpose() * mean);
  }

  void cross(Index segment, double begin, double end) {
    constexpr double kSafety = 0.85;
    for (double time = begin; time < end;) {
      const bool last = time + 1.01 * step_ >= end;
      const double length = last ? end - time : step_;
      const double excess = attempt(segment, time, length);
      const double factor = std::clamp(kSafety * std::pow(excess, -0.25), 0.2, 4.0);
      if (excess <= 1) {
        time = last ? end : time + length;
        // A step cut short by the boundary says little about the next.
        step_ = std::min(longest_, last ? std::max(step_, length * factor) : length * factor);
        continue;
      }
      step_ = length * factor;
      if (!(time + step_ / 4 > time)) give_up(time, "its steps have shrunk to nothing");
    }
  }

  Schedule take() { return std::move(accepted_); }

 private:
  [[nodiscard]] Schedule empty_schedule() const { return {context_.generator, model_.segments}; }

  [[nodiscard]] RealVector sample(double time) const {
    RealVector values(terms_);
    context_.generator.coefficients(time, {values.data(), static_cast<std::size_t>(terms_)});
    return values;
  }

  [[noreturn]] void give_up(double time, const char* cause) const {
    throw RunError(fmt::format(
        "the ODE solver cannot reach the tolerance {:g} near t = {:g}: {}; look for a singular "
        "term, or raise solver.tolerance",
        tolerance_, time, cause));
  }

  /// One step, from the coefficients at its start, middle and end.
  static void append_step(Schedule& schedule, Index segment, double length, const RealVector& start,
                          const RealVector& middle, const RealVector& end) {
    const RealVector first = length / 12 * (3 * start + 4 * middle - end);
    const RealVector second = length / 12 * (3 * end + 4 * middle - start);
    schedule.append(segment, {first.data(), static_cast<std::size_t>(first.size())});
    schedule.append(segment, {second.data(), static_cast<std::size_t>(second.size())});
  }

  [[nodiscard]] RealJet state_after(const Schedule& schedule) const {
    Trajectory run{{schedule, pulse_}, state_};
    context_.apply(run);
    return std::move(run.state);
  }

  /// Returns the step's error over the error allowed, and takes the step if that is at most 1.
  double attempt(Index segment, double time, double length) {
    // Just inside the ends, where a term such as sin(t)/t may have no value.
    constexpr double kInset = 1e-12;
    constexpr std::array kNodes{kInset, 0.25, 0.5, 0.75, 1 - kInset};
    std::array<RealVector, kNodes.size()> at;
    for (std::size_t i = 0; i < kNodes.size(); ++i) at[i] = sample(time + kNodes[i] * length);
    Schedule whole = empty_schedule();
    Schedule halves = empty_schedule();
    append_step(whole, segment, length, at[0], at[2], at[4]);
    append_step(halves, segment, length / 2, at[0], at[1], at[2]);
    append_step(halves, segment, length / 2, at[2], at[3], at[4]);
    RealJet fine = state_after(halves);
    const RealVector errors = (fine - state_after(whole)).rowwise().stableNorm();
    const RealVector sizes = fine.rowwise().stableNorm().cwiseMax(floor_);

    // The halves are 15 times better than their difference from the whole; a third of that is
    // trusted. The least share lets steps pass a kink, and rounding cannot be improved on.
    constexpr double kTrustedGain = 5;
    constexpr double kLeastShare = 1e-4;
    constexpr double kRounding = 1e-14;
    const double share = std::max(length / model_.duration, kLeastShare);
    const double allowed = std::max(kTrustedGain * tolerance_ * share, kRounding);
    double excess = 0;
    for (Index order = 0; order < errors.size(); ++order) {
      if (!std::isfinite(errors[order])) give_up(time, "the state overflows");
      if (errors[order] > 0) excess = std::max(excess, errors[order] / (allowed * sizes[order]));
    }
    if (excess <= 1) {
      state_ = std::move(fine);
      accepted_.append(halves);
      if (accepted_.pieces() > kMostOdePieces) give_up(time, "it needs too many steps");
    }
    return excess;
  }

  const MagnusContext& context_;
  const Model& model_;
  std::span<const double> pulse_;
  RealJet state_;
  Index terms_;
  double tolerance_;
  double longest_;
  double step_;
  RealVector floor_;
  Schedule accepted_;
};

}  // namespace

double longest_ode_step(const Model& model) {
  constexpr Index kLeastSteps = 256;
  return model.duration / static_cast<double>(std::max(kLeastSteps, model.steps));
}

Schedule magnus_schedule(const MagnusContext& context, std::span<const double> pulse, RealJet start,
                         double from, double to) {
  StepControl control(context, pulse, std::move(start));
  if (to > from) control.set_error_floor(from, to);
  for_each_cell(
      context.model.duration, context.model.segments, from, to,
      [&](Index segment, double begin, double end) { control.cross(segment, begin, end); });
  return control.take();
}

}  // namespace qestim::detail
