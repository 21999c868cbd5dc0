#include "core/moments/prior_model.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "core/generator/layout.hpp"
#include "core/members/ensemble_mean.hpp"
#include "core/moments/common_gates.hpp"
#include "core/moments/moment_stage.hpp"

namespace qestim::detail {
namespace {

constexpr double kSecondsPerMultiplyAdd = 2.5e-10;

/// In multiply-adds. A gate that moves is read from its formula again at each shot.
double gate_reading_work(double dimension) { return 2e4 + 400 * dimension * dimension; }

}  // namespace

Model PriorModel::member_like(const Model& model) const {
  Model own = member;
  own.duration = model.duration;
  own.segments = model.segments;
  own.steps = model.steps;
  return own;
}

Index PriorModel::points_at_once() const {
  // Two vectors of lanes, unless that would leave too little to share.
  constexpr Index kMost = 16;
  constexpr Index kLeastShares = 8;
  return std::clamp<Index>(points.cols() / kLeastShares, 1,
                           std::min(kMost, members_at_once(member)));
}

std::unique_ptr<Propagator> make_moment_propagator(const PriorModel& prior, const Model& model,
                                                   const SolverOptions& solver) {
  std::vector<std::unique_ptr<Stage>> stages;
  if (prior.opening.operators) stages.push_back(make_gates_stage(prior.opening));
  stages.push_back(make_moment_stage(prior, model, solver));
  if (prior.closing.operators) stages.push_back(make_gates_stage(prior.closing));
  return std::make_unique<Propagator>(std::move(stages), &model);
}

PropagationTime moment_time(const PriorModel& prior, const Model& model,
                            const SolverOptions& solver, const Shot& shot, bool with_gradient) {
  const Model member = prior.member_like(model);
  const StateJet probe = without_derivatives(*shot.probe);
  const PropagationTime one =
      propagation_time(member, solver, {shot.pulse, &probe}, {.with_gradient = with_gradient});
  const auto d = double(member.dimension);
  const double entries = member.final_entries();
  const auto parts = double(prior.parts());
  const auto points = double(prior.points.cols());
  const double ways = with_gradient ? 3 : 1;

  const double members = member.ensemble ? member.ensemble->expected_size() : 1;
  const double beside =
      ways * (members * double(member.movable->moving_gates.size()) * gate_reading_work(d) + 2e3 +
              4 * entries * double(prior.weights.rows()));
  // A gradient needs the moments first.
  const double passes = points * (with_gradient ? 1.3 : 1);
  const double grid_seconds = passes * (one.in_lanes + kSecondsPerMultiplyAdd * beside);
  const double product = 4 * parts * d * d * d;
  double common = double(prior.opening.order.size() + prior.closing.order.size()) *
                      (with_gradient ? 1.5 : 1) * gate_reading_work(d) +
                  ways * double(prior.closing.order.size()) * product;
  if (prior.phase_basis)
    common += ways * (prior.phase_basis->size() > 0 ? product : parts * entries);

  const bool is_kept = prior.is_constant || prior.phase_basis;
  PropagationCost cost = one.cost;
  cost.multiply_adds = common + (is_kept ? 0 : passes * (cost.multiply_adds + beside));
  const double held = parts * double(4 + 2 * prior.closing.order.size()) +
                      3 * double(prior.points_at_once() * prior.weights.rows());
  cost.bytes += sizeof(Complex) * entries * held +
                sizeof(double) * double(prior.points.size() + prior.weights.size());
  cost.method += fmt::format(", {} {} points of the prior", is_kept ? "once for the" : "at each of",
                             prior.points.cols());
  cost.gains_when_rough = false;
  const double seconds = kSecondsPerMultiplyAdd * common + (is_kept ? 0 : grid_seconds);
  return {std::move(cost), one.setup + (is_kept ? grid_seconds : 0), seconds, seconds, seconds};
}

int ranks_for_grid(const PriorModel& prior, const Model& model, const SolverOptions& solver,
                   const Shot& shot) {
  // The multiply-adds that outweigh a rank's share of the messages.
  constexpr double kLeastWork = 3e5;
  if (prior.is_constant || prior.phase_basis) return 1;
  const double work = moment_time(prior, model, solver, shot, false).cost.multiply_adds;
  const double shares = std::ceil(double(prior.points.cols()) / double(prior.points_at_once()));
  return static_cast<int>(std::fmax(1, std::fmin(work / kLeastWork, shares)));
}

}  // namespace qestim::detail
