#include "core/solvers/ode_solver.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

namespace qestim::detail {
namespace {

constexpr double kUnitRounding = std::numeric_limits<double>::epsilon();

/// What sampling the coefficients adds to each exponential, in multiply-adds.
constexpr double kSamplingWork = 400;
/// Up to here dense exponentials make a step of any length cheap.
constexpr Index kMostForLongSteps = 64;

/// The largest difference over what is allowed of it.
double excess_of(std::span<const RealJet> fine, std::span<const RealJet> coarse,
                 const RealMatrix& allowed) {
  double excess = 0;
  for (Index k = 0; k < allowed.cols(); ++k) {
    for (Index order = 0; order < allowed.rows(); ++order) {
      const double error = (fine[k].row(order) - coarse[k].row(order)).norm();
      if (!std::isfinite(error)) return HUGE_VAL;
      if (error > 0) excess = std::max(excess, error / allowed(order, k));
    }
  }
  return excess;
}

}  // namespace

OdeSolver::OdeSolver(const Dynamics& dynamics, const OdeEngine& engine, MagnusSteps& steps,
                     std::span<const double> pulse, std::vector<RealJet> states, double from,
                     double to)
    : dynamics_(&dynamics),
      engine_(&engine),
      steps_(&steps),
      pulse_(pulse),
      states_(std::move(states)),
      cells_(dynamics, from, to),
      to_(to),
      share_((to - from) / dynamics.model.duration),
      floor_(RealVector::Zero(dynamics.norms.cols())),
      step_(dynamics.model.duration),
      allowed_(RealVector::Zero(dynamics.norms.cols())) {
  // A derivative starts at zero, so its errors are measured against a small part of the size that
  // it could reach, as well as against its present size.
  constexpr double kFloorShare = 1e-3;
  for (Index k = 0; k < dynamics.norms.rows(); ++k) {
    if (dynamics.generator.terms()[k].control != kNoControl) continue;
    floor_ += kFloorShare * dynamics.reach[k] * dynamics.norms.row(k).transpose();
  }
  if (dynamics.generator.layout().size() > kMostForLongSteps) step_ /= 1 + floor_[0] / kFloorShare;
  floor_[0] = 0;
}

double OdeSolver::noise() const {
  // Few long steps leave as much in their series as a thousand short ones do by rounding.
  const double pieces = std::max(pieces_, 1e3 * share_);
  return kUnitRounding * (2 + std::sqrt(pieces) + phase_) + further_noise_;
}

void OdeSolver::count(double phase, double pieces) {
  phase_ = resolvable(phase_ + phase);
  pieces_ += pieces;
}

void OdeSolver::advance() {
  if (engine_->distributed != nullptr) return hand_to_back_end();
  if (!engine_->has_matrices || !(skip_periods() || follow_envelope())) (void)take_block();
}

void OdeSolver::append(const Cell& cell, Index count, double closing_share, Schedule& schedule,
                       Block& block) const {
  const auto edge = [&](Index k) {
    return std::lerp(cell.begin, cell.end, static_cast<double>(k) / static_cast<double>(count));
  };
  if (!cell.lump.empty()) schedule.append(cell.segment, cell.lump);
  for (Index k = 0; k < count && cell.lump.empty(); ++k) {
    double from = edge(k);
    const double to = edge(k + 1);
    // A level that decays fast follows the generator of the last moment, so the steps close in on
    // it.
    if (closing_share > 0 && k + 1 == count) {
      Schedule trial(dynamics_->generator, dynamics_->model.segments);
      for (double damping = steps_->append(trial, cell.segment, from, to - from);
           damping > MagnusSteps::kStiff; damping *= 1 - closing_share) {
        const double middle = std::lerp(from, to, closing_share);
        steps_->append(schedule, cell.segment, from, middle - from, stretch_);
        from = middle;
        block.is_stiff = true;
      }
    }
    block.is_stiff |=
        steps_->append(schedule, cell.segment, from, to - from, stretch_) > MagnusSteps::kStiff;
  }
  for (const Generator::Kick& kick : cell.kicks) schedule.append(cell.segment, kick);
}

OdeSolver::Block OdeSolver::lay_out() const {
  const Schedule empty(dynamics_->generator, dynamics_->model.segments);
  Block block{cells_, empty, empty};
  double longest_calm = 0;
  bool ends_block = false;
  for (double steps = 0; !ends_block;) {
    const Cell cell = block.cells.next((most_steps_ - steps) * step_);
    const double length = cell.end - cell.begin;
    const double count = std::max(1.0, std::ceil(length / step_ - 0.02));
    steps += count;
    block.longest_step = std::max(block.longest_step, length / count);
    block.shortest_calm = std::min(block.shortest_calm, cell.calm_length);
    longest_calm = std::max(longest_calm, cell.calm_length);
    // Cells of very different lengths need steps of their own.
    ends_block =
        block.cells.is_done() || steps >= most_steps_ || longest_calm > 3 * block.shortest_calm;
    const auto coarse = static_cast<Index>(count);
    const Index fine = dynamics_->is_check ? 2 * coarse + 1 : std::max<Index>(2, 2 * coarse - 1);
    // Not by halves, which would make the two sets of steps the same.
    append(cell, coarse, ends_block ? 0.62 : 0, block.coarse, block);
    append(cell, fine, ends_block ? (dynamics_->is_check ? 0.2 : 0.3) : 0, block.fine, block);
  }
  return block;
}

RealVector OdeSolver::phases_of(const Schedule& schedule, bool timed_only) const {
  const Coefficients coefficients(schedule, pulse_);
  RealVector phases = RealVector::Zero(floor_.size());
  for (Index k = 0; k < dynamics_->norms.rows(); ++k) {
    if (timed_only && !dynamics_->generator.terms()[k].is_timed) continue;
    phases += coefficients.reach(k) * dynamics_->norms.row(k).transpose();
  }
  return phases;
}

RealMatrix OdeSolver::allowed_errors(
    const Block& block, std::span<const RealJet> states,
    double noise_factor) const {  // The fine steps are at least ten times better than their
                                  // difference from the coarse ones, and
  // half of that is trusted. A fast decay lowers the order.
  const double gain = block.is_stiff ? 1 : 5;
  // The least shares of all blocks sum to less than 1, and spare a narrow pulse needless steps.
  const double share = std::max((block.cells.time() - time()) / dynamics_->model.duration,
                                share_ / (1e3 + 10 * blocks_));
  const RealVector phases = phases_of(block.fine, false);
  const RealVector timed = phases_of(block.fine, true);
  // The time itself is rounded, and the coefficients with it.
  const double blur = block.cells.time() / block.shortest_calm;
  const double rounding =
      4 * (2 + std::sqrt(double(block.fine.pieces())) + phases[0]) + blur * timed[0];
  RealMatrix allowed(floor_.size(), std::ssize(states));
  for (Index k = 0; k < allowed.cols(); ++k) {
    for (Index order = 0; order < floor_.size(); ++order) {
      const double size = states[k].row(order).norm();
      const double noise =
          order == 0 ? rounding * size : rounding * (size + phases[order]) + blur * timed[order];
      allowed(order, k) =
          std::max(noise_factor * kUnitRounding * noise,
                   gain * dynamics_->tolerance * share * std::max(size, floor_[order]));
    }
  }
  return allowed;
}

Schedule OdeSolver::take_block() {
  constexpr double kSafety = 0.85;
  constexpr double kMostSteps = 64;
  // An error that shorter steps do not lessen is noise in the formula. It passes if it is within
  // the tolerance of the whole evolution.
  constexpr int kMostStalls = 2;
  constexpr double kMostNoise = 200;
  int stalls = 0;
  for (double last_excess = HUGE_VAL;;) {
    Block block = lay_out();
    std::vector<RealJet> fine = states_;
    std::vector<RealJet> coarse = states_;
    const double work =
        engine_->apply({block.fine, pulse_}, fine) +
        engine_->apply({block.coarse, pulse_}, coarse) +
        kSamplingWork * static_cast<double>(block.fine.pieces() + block.coarse.pieces());
    work_ += work;
    const RealMatrix allowed = allowed_errors(block, fine);
    const double excess = excess_of(fine, coarse, allowed);
    const double factor =
        std::clamp(kSafety * std::pow(excess, block.is_stiff ? -0.25 : -1.0 / 6), 0.2, 4.0);
    stalls = excess > 0.7 * std::exchange(last_excess, excess) ? stalls + 1 : 0;
    const double share = (block.cells.time() - time()) / dynamics_->model.duration;
    if (excess <= (stalls < kMostStalls ? 1 : std::clamp(1 / (5 * share), 1.0, kMostNoise))) {
      // Steps that their cells have cut short say little about the next.
      const double wanted = std::min(block.longest_step * factor, dynamics_->model.duration);
      const bool is_cheap = 4 * work < kBlockWork;
      const bool grows_fast = wanted > 2 * step_;
      step_ = factor < 1 ? wanted : std::max(step_, is_cheap || most_steps_ > 2 ? wanted : 0);
      if (!grows_fast || !is_cheap)
        most_steps_ = std::clamp(most_steps_ * (is_cheap ? 2 : 0.5), 2.0, kMostSteps);
      if (is_map_) {
        // A polynomial through such maps magnifies their rounding errors.
        constexpr double kMagnified = 8;
        const RealMatrix of_map = allowed_errors(block, fine, kMagnified);
        for (Index order = 0; order < of_map.rows(); ++order)
          allowed_[order] += of_map.row(order).maxCoeff();
      }
      states_ = std::move(fine);
      cells_ = block.cells;
      ++blocks_;

      count(phases_of(block.fine, false)[0], static_cast<double>(block.fine.pieces()));
      return std::move(block.fine);
    }
    step_ = block.longest_step * factor;
    most_steps_ = std::max(2.0, std::floor(most_steps_ / 2));
    if (!(time() + step_ / 16 > time()) || step_ < 1e-280) {
      give_up_near(
          time(), dynamics_->tolerance,
          std::isfinite(excess) ? "its steps have shrunk to nothing" : "the state overflows");
    }
  }
}

}  // namespace qestim::detail
