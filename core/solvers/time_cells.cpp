#include "core/solvers/time_cells.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <numbers>

#include "core/numerics/error.hpp"

namespace qestim::detail {
namespace {

RealVector coefficients_at(const Generator& generator, double time) {
  RealVector values(generator.terms().size());
  generator.coefficients(time, {values.data(), generator.terms().size()});
  return values;
}

}  // namespace

Dynamics::Dynamics(const Model& equation, const Generator& its_generator,
                   const SolverOptions& options)
    : model(equation),
      generator(its_generator),
      tolerance(options.tolerance > 0 ? options.tolerance : kDefaultOdeTolerance),
      is_check(options.is_check),
      kicks(generator.kicks(model.duration, model.segments)),
      periods(periods_of(generator.functions())),
      norms(generator.terms().size(), 1 + generator.layout().unknowns),
      reach(RealVector::Zero(norms.rows())) {
  for (const Generator::Kick& kick : kicks) {
    if (!kick.repeats) breaks.push_back(kick.time);
  }
  for (Index k = 0; k < norms.rows(); ++k) {
    for (Index order = 0; order < norms.cols(); ++order) {
      norms(k, order) = norm_bound(generator.terms()[k].jet[order], generator.layout());
    }
  }
  for (const auto& [time, width] : rough_rule(generator.functions(), model.duration)) {
    reach += width * coefficients_at(generator, time).cwiseAbs();
  }
}

void Dynamics::confine_reach(double from, double to, double time) {
  constexpr int kEvenSamples = 7;
  RealVector even = RealVector::Zero(reach.size());
  reach.setZero();
  if (!(to > from)) return;
  for (int k = 0; k < kEvenSamples; ++k) {
    even += coefficients_at(generator, std::lerp(from, to, (k + 0.5) / kEvenSamples)).cwiseAbs();
  }
  for (const auto& [at, width] : rough_rule(generator.functions(), model.duration)) {
    if (at < from || at > to) continue;
    reach += std::min(1.0, width / (to - from)) * coefficients_at(generator, at).cwiseAbs();
  }
  // The rule knows of narrow pulses, but may have no sample in a short wait.
  reach = time * (reach.array() > 0).select(reach, even / kEvenSamples);
}

void give_up_near(double time, double tolerance, std::string_view cause) {
  throw RunError(fmt::format(
      "the ODE solver cannot reach the tolerance {:g} near t = {:g}: {}; look for a singular "
      "term, or raise solver.tolerance",
      tolerance, time, cause));
}

Cells::Cells(const Dynamics& dynamics, double from, double to)
    : dynamics_(&dynamics),
      time_(from),
      to_(to),
      kicks_(kicks_after(dynamics.kicks, from)),
      walk_(dynamics.generator.functions(), dynamics.model.duration, {}),
      horizon_(from) {
  if (is_done()) return;
  const Model& model = dynamics.model;
  const auto near = static_cast<Index>(from / model.duration * static_cast<double>(model.segments));
  segment_ = std::clamp<Index>(near - 1, 0, model.segments - 1);
  while (!(segment_end() > time_)) ++segment_;
}

double Cells::edge_of(Index segment) const {
  const Model& model = dynamics_->model;
  return model.duration * (static_cast<double>(segment) / static_cast<double>(model.segments));
}

double Cells::segment_end() const {
  return segment_ + 1 < dynamics_->model.segments ? std::min(to_, edge_of(segment_ + 1)) : to_;
}

double Cells::sample_lump() {
  const Generator& generator = dynamics_->generator;
  RealVector values;
  try {
    values = coefficients_at(generator, std::lerp(time_, horizon_, std::numbers::phi - 1));
  } catch (const InputError&) {
    // That was the singular point itself, as in sin(t)/t.
    const double length = horizon_ - time_;
    values = coefficients_at(
        generator, horizon_ < dynamics_->model.duration ? horizon_ + length / 2 : time_ - length);
  }
  lump_.assign(values.begin(), values.end());
  return (horizon_ - time_) * values.cwiseAbs().dot(dynamics_->norms.col(0));
}

/// Such as (t - t0)/sqrt((t - t0)^2), whose share in the derivative by t0 nothing would carry.
void Cells::refuse_hidden_edge() const {
  const double margin = 1e-12 * time_;
  const auto near = kicks_after(dynamics_->kicks, time_ - margin);
  if (time_ + margin >= dynamics_->model.duration ||
      (!near.empty() && near[0].time < time_ + margin))
    return;
  const Generator& generator = dynamics_->generator;
  const RealVector before = coefficients_at(generator, time_ - margin);
  const RealVector after = coefficients_at(generator, time_ + margin);
  for (Index k = 0; k < before.size(); ++k) {
    const double size = dynamics_->reach[k] / dynamics_->model.duration + std::abs(after[k]);
    if (!generator.terms()[k].varies || dynamics_->norms(k, 0) == 0 ||
        std::abs(after[k] - before[k]) <= 1e-3 * size) {
      continue;
    }
    throw RunError(fmt::format(
        "a term that holds an unknown jumps at t = {:g}, and the derivative cannot be carried "
        "through that; write the jump with step() or box()",
        time_));
  }
}

void Cells::look_ahead() {
  // What cannot be bounded over more of the duration than this is no mere point.
  constexpr double kLongestLump = 1e-9;
  // Only at time zero can a singular point be approached at will.
  constexpr double kHarmless = 1e-15;
  constexpr double kCloser = 1e-6;
  constexpr double kClosest = 1e-250;
  // What is lost of a lump is a small share of it.
  constexpr double kMostLumpPerTolerance = 1e3;
  const double limit = kicks_.empty() ? to_ : std::min(to_, kicks_[0].time);
  for (double least = CalmWalk::kLeastShare;; least *= kCloser) {
    const auto [end, is_calm] = walk_.next(time_, limit, least);
    horizon_ = end;
    lump_.clear();
    if (is_calm) return;
    const double phase = sample_lump();
    if (time_ == 0 && phase > kHarmless && least > kClosest) continue;
    const double drift = (end - time_) * dynamics_->norms(0, 0);
    if (!(phase - drift <= kMostLumpPerTolerance * dynamics_->tolerance) ||
        end - time_ > kLongestLump * dynamics_->model.duration) {
      give_up_near(time_, dynamics_->tolerance, "a term cannot be bounded");
    }
    if (time_ > 0) refuse_hidden_edge();
    return;
  }
}

Cell Cells::next(double longest) {
  if (!(horizon_ > time_)) look_ahead();
  const double limit = std::min(horizon_, segment_end());
  const bool is_whole = !lump_.empty() || time_ + 1.01 * longest >= limit;
  Cell cell{time_, is_whole ? limit : time_ + longest, segment_,
            std::min(walk_.length(), dynamics_->longest_calm), lump_};
  for (double& weight : cell.lump) weight *= cell.end - cell.begin;
  time_ = cell.end;
  std::size_t count = 0;
  while (count < kicks_.size() && kicks_[count].time <= time_) ++count;
  cell.kicks = kicks_.first(count);
  kicks_ = kicks_.subspan(count);
  while (!is_done() && !(segment_end() > time_)) ++segment_;
  return cell;
}

}  // namespace qestim::detail
