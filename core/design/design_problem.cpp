#include "core/design/design_problem.hpp"

#include <algorithm>
#include <cmath>

#include "core/blocks/block_state.hpp"
#include "core/channel/subspace_channel.hpp"
#include "core/design/environments.hpp"
#include "core/design/moved_design.hpp"
#include "core/design/reverse_iteration.hpp"
#include "core/generator/layout.hpp"
#include "core/numerics/linalg.hpp"
#include "core/objectives/bayes_loss.hpp"
#include "core/robust/robust_sum.hpp"

namespace qestim::detail {
namespace {

/// For several unknowns no basis suits all; that of a blend of their derivatives is a fair start.
Matrix sld_eigenbasis(const StateJet& given) {
  const StateJet state = unpacked(given);
  StateJet blend{state.rho, {Matrix::Zero(state.rho.rows(), state.rho.cols())}, state.noise};
  for (const Matrix& derivative : state.drho) blend.drho[0] += derivative.normalized();
  return hermitian_spectrum(sld_costate(blend).drho[0]).vectors;
}

/// Whether the slope by a value is not finite.
bool is_steep(const DesignSpace& designs, std::span<const double> gradient) {
  return !gradient.empty() && !std::ranges::all_of(gradient.last(designs.varied().values.size()),
                                                   [](double x) { return std::isfinite(x); });
}

}  // namespace

std::size_t design_batch_size(const Model& model) {
  constexpr double kBatchBytes = 64e6;
  const auto entries = static_cast<double>(Layout::of(model, model.probe).entries());
  const double fits = kBatchBytes / (sizeof(Complex) * entries * (model.unknowns.size() + 1));
  const auto shots = static_cast<std::size_t>(std::clamp(fits, 1.0, 64.0));
  return shots < 8 ? shots : shots - shots % 8;
}

MemberSum<RobustFigures> robust_losses(const Model& model, const SolverOptions& solver,
                                       const ObjectiveOptions& objective, const Design& design) {
  const std::unique_ptr<Objective> scorer = make_objective(objective);
  return robust_figures(
      model, solver, design, 1,
      [&](const StateJet& state, std::span<const double> values, std::span<double> loss) {
        loss[0] = scorer->timed_loss(state, detector_at(model, design.povm, values),
                                     model.cycle(values), nullptr);
      });
}

double design_loss(const Model& model, const SolverOptions& solver,
                   const ObjectiveOptions& objective, const Design& design) {
  if (model.robust) return robust_losses(model, solver, objective, design).value.whole[0];
  const StateJet state = make_scored_propagator(model, solver, objective)->final_state(design);
  return make_objective(objective)->timed_loss(state, design.povm, model.cycle(design.values),
                                               nullptr);
}

int ranks_for_shot(const Model& model, const SolverOptions& solver,
                   const ObjectiveOptions& objective, const Shot& shot) {
  return objective.bayes ? ranks_for_grid(objective.bayes->averaged, model, solver, shot)
                         : ranks_for_members(model, solver, shot);
}

DesignProblem::DesignProblem(const Model& model, const SolverOptions& solver,
                             const ObjectiveOptions& objective, const VariedParts& varied,
                             const Design& fixed)
    : model_(model),
      solver_(solver),
      objective_options_(objective),
      designs_(model, varied, fixed),
      played_(as_played(model, fixed.pulse)),
      space_(designs_.search_space()),
      objective_(make_objective(objective)),
      propagator_(make_scored_propagator(model, solver, objective_options_)) {
  if (model.robust) robust_ = searched_members(*model.robust);
  if (!varied.probe && !varied.pulse && varied.values.empty() && !model.robust) {
    fixed_state_ = propagator_->final_state(fixed);
  } else {
    useful_ranks_ = ranks_for_shot(model, solver, objective, {amplitudes(played_), &fixed.probe});
  }
}

Design DesignProblem::design_at(std::span<const double> point) const {
  return at_own_values(model_, designs_.decode(point));
}

bool DesignProblem::may_store_channel() const {
  const Movable* const movable = model_.movable.get();
  const bool moves = model_.ensemble || objective_options_.bayes ||
                     (movable && (movable->equation || movable->kraus || movable->pulse));
  return designs_.varied().probe && !designs_.varied().pulse && !moves && !has_stored_channel_;
}

void DesignProblem::store_channel(double passes, Crew& crew) {
  if (!may_store_channel()) return;
  const StateJet probe{Vector::Unit(model_.dimension, 0), {}};
  const Shot shot{amplitudes(played_), &probe};
  auto stored =
      make_stored_channel(model_, solver_, shot, designs_.varied().probe_region, passes, crew);
  has_stored_channel_ = stored != nullptr;
  if (stored) propagator_ = std::move(stored);
}

StateJet DesignProblem::final_state(std::span<const double> point) {
  return fixed_state_ ? *fixed_state_ : propagator_->final_state(design_at(point));
}

std::unique_ptr<DesignProblem> DesignProblem::posed_for(const Model& other) const {
  Design fixed = designs_.fixed();
  fixed.pulse = resample(fixed.pulse, other.segments);
  return std::make_unique<DesignProblem>(other, solver_, objective_options_, designs_.varied(),
                                         fixed);
}

bool DesignProblem::keeps_kets() const {
  const StateJet probe = designs_.decode(space_.guesses.front()).probe;
  // A rate that moves may start at zero.
  if (model_.movable && model_.movable->equation) {
    return Layout::ends_as_ket(MovedModel(model_).model(), probe);
  }
  return Layout::ends_as_ket(model_, probe);
}

std::optional<Point> DesignProblem::informed_guess(Random& random) {
  Point point = space_.guesses.front();
  const VariedParts& varied = designs_.varied();
  if (varied.probe && !varied.pulse && model_.unknowns.size() == 1 && !objective_options_.bayes &&
      keeps_kets()) {
    draw(random, 1, point);
    designs_.encode({{}, {}, {}, designs_.fixed().values}, point);
    for (int step = 0; step < 8; ++step) iterate(Point(point), point);
  }
  if (varied.measurement)
    designs_.encode({{}, {}, Detector::of_vectors(sld_eigenbasis(final_state(point)))}, point);
  if (point == space_.guesses.front()) return std::nullopt;
  return point;
}

double DesignProblem::score(const StateJet& state, const Shot& shot, std::span<const double> point,
                            std::span<double> gradient, Costate* by_state) const {
  const DesignParts parts = designs_.decode(Block::Use::kScoring, point);
  const Detector povm =
      detector_at(model_, parts.povm.empty() ? designs_.fixed().povm : parts.povm, shot.values);
  const double cycle = model_.cycle(shot.values);
  if (gradient.empty()) return objective_->timed_loss(state, povm, cycle, nullptr);

  LossGradient slope;
  const double loss = objective_->timed_loss(state, povm, cycle, &slope);
  if (!shot.by_values.empty()) pull_back_score(model_, slope, shot.values, shot.by_values);
  designs_.pull_back(Block::Use::kScoring, point, {{}, {}, {}, std::move(slope.detector)},
                     gradient);
  if (by_state) *by_state = std::move(slope.state);
  return loss;
}

void DesignProblem::evaluate(std::span<const std::span<const double>> points,
                             std::span<double> losses,
                             std::span<const std::span<double>> gradients) {
  const auto succeeds = [&](std::size_t first, std::size_t count) {
    try {
      evaluate_batch(points.subspan(first, count), losses.subspan(first, count),
                     gradients.empty() ? gradients : gradients.subspan(first, count));
      return true;
    } catch (const RunError&) {
      return false;
    }
  };
  const std::size_t batch = design_batch_size(model_);
  for (std::size_t first = 0; first < points.size(); first += batch) {
    const std::size_t count = std::min(batch, points.size() - first);
    const bool is_done = count > 1 && succeeds(first, count);
    for (std::size_t k = first; k < first + count; ++k) {
      const std::span<double> gradient = gradients.empty() ? std::span<double>() : gradients[k];
      if (!is_done || is_steep(designs_, gradient)) evaluate_alone(points[k], losses[k], gradient);
    }
  }
}

void DesignProblem::evaluate_together(const Team& team,
                                      std::span<const std::span<const double>> points,
                                      std::span<double> losses,
                                      std::span<const std::span<double>> gradients) {
  const auto share = [&](const Team& ranks) {
    if (objective_options_.bayes) return propagator_->share_members(ranks);
    team_ = &share_members(model_, ranks, *propagator_);
  };
  share(team);
  try {
    evaluate(points, losses, gradients);
  } catch (...) {
    share(lone_team());
    throw;
  }
  share(lone_team());
}

void DesignProblem::evaluate_alone(std::span<const double> point, double& loss,
                                   std::span<double> gradient) {
  const std::span<const std::span<double>> gradients(&gradient, gradient.empty() ? 0 : 1);
  try {
    evaluate_batch({&point, 1}, {&loss, 1}, gradients);
    if (!is_steep(designs_, gradient)) return;
    // As for sqrt(p) at p = 0. The slope just beside it tells the way.
    Point beside(point.begin(), point.end());
    designs_.values_block().nudge(designs_.stretches().back().of(beside));
    const std::span<const double> other = beside;
    double other_loss = 0;
    evaluate_batch({&other, 1}, {&other_loss, 1}, gradients);
    if (!is_steep(designs_, gradient)) return;
  } catch (const InvalidValues&) {
    loss = HUGE_VAL;
  } catch (const RunError&) {
    loss = NAN;
  }
  std::ranges::fill(gradient, 0);
}

std::string DesignProblem::failure_at(std::span<const double> point) {
  Point gradient(point.size());
  const std::span<double> slope = gradient;
  double loss = 0;
  try {
    evaluate_batch({&point, 1}, {&loss, 1}, {});
    if (!std::isnan(loss)) evaluate_batch({&point, 1}, {&loss, 1}, {&slope, 1});
  } catch (const RunError& error) {
    return error.what();
  }
  return Problem::failure_at(point);
}

std::unique_ptr<Problem> DesignProblem::rough_twin(bool with_gradient) const {
  if (!designs_.varied().pulse || objective_options_.bayes) return nullptr;
  // Its scales would lose the slope of a term whose values make it zero.
  if (with_gradient && !designs_.varied().values.empty()) return nullptr;
  Point point(designs_.size());
  Random random(0);
  draw(random, 1, point);
  const Design design = designs_.decode(point);
  const PropagationCost cost =
      propagation_cost(model_, solver_, {amplitudes(design.pulse), &design.probe}, with_gradient);
  // The state is made ready and scored in double precision all the same.
  constexpr double kLeastWork = 5e3;
  const double scoring = objective_options_.kind->cost(
      {double(model_.final_dimension()), double(model_.unknowns.size()), keeps_kets(),
       DetectorCost::of_matrices(double(model_.final_dimension()), double(design.povm.size()))
           .with(design.povm.readout()),
       designs_.varied().measurement});
  if (!cost.gains_when_rough || cost.multiply_adds < kLeastWork + scoring) return nullptr;
  SolverOptions rough = solver_;
  rough.is_rough = true;
  auto twin = std::make_unique<DesignProblem>(model_, rough, objective_options_, designs_.varied(),
                                              designs_.fixed());
  twin->set_sharpness(sharpness_);
  return twin;
}

Shot DesignProblem::shot_of(DesignParts& parts) const {
  const Movable* const movable = model_.movable.get();
  Shot shot{amplitudes(played_), &designs_.fixed().probe, parts.values};
  if (movable && movable->probe) shot.probe = nullptr;
  if (parts.probe.is_ket()) shot.probe = &parts.probe;
  const double duration = model_.duration_at(parts.values);
  if (duration > (1 + 1e-14) * designs_.longest_duration())
    throw InvalidValues("the pulse has too much energy");

  const bool is_played_anew = movable && movable->duration && !model_.response.is_ideal();
  if (parts.pulse.empty() && movable && (movable->pulse || is_played_anew)) {
    const Pulse sent = movable->pulse ? pulse_at(model_, parts.values) : designs_.fixed().pulse;
    parts.samples.assign(sent.data(), sent.data() + sent.size());
    parts.pulse = parts.samples;
  }
  if (!parts.pulse.empty() && !model_.response.is_ideal()) {
    parts.samples = Point(parts.pulse.begin(), parts.pulse.end());
    model_.response.play(parts.samples, model_.segments, duration / double(model_.segments));
    parts.pulse = parts.samples;
  }
  if (!parts.pulse.empty()) shot.pulse = parts.pulse;
  return shot;
}

void DesignProblem::pull_back_playing(const Shot& shot, std::span<double> by_pulse) const {
  const auto segments = static_cast<double>(model_.segments);
  const double by_length = model_.response.pull_back(shot.pulse, by_pulse, model_.segments,
                                                     model_.duration_at(shot.values) / segments);
  if (shot.by_values.empty()) return;
  const Movable& movable = *model_.movable;
  if (movable.duration && by_length != 0) {
    movable.duration->pull_back_number(shot.values, by_length / segments, shot.by_values);
  }
  if (movable.pulse) pull_back_pulse(model_, by_pulse, shot.values, shot.by_values);
}

void DesignProblem::evaluate_batch(std::span<const std::span<const double>> points,
                                   std::span<double> losses,
                                   std::span<const std::span<double>> gradients) {
  if (!model_.robust) return evaluate_shots(points, {}, losses, gradients);
  // An item is a member of a point, and its row has the loss and then the gradient.
  const Index count = robust_.size();
  const auto width = static_cast<Index>(gradients.empty() ? 1 : 1 + designs_.size());
  const auto work = [&](Stretch items, std::span<double> rows) {
    std::vector<std::span<const double>> own;
    std::vector<Index> members;
    std::vector<std::span<double>> slopes;
    for (Index k = 0; k < items.count; ++k) {
      own.push_back(points[(items.first + k) / count]);
      members.push_back((items.first + k) % count);
      if (width > 1) slopes.push_back(rows.subspan(k * width + 1, width - 1));
    }
    std::vector<double> own_losses(items.count);
    evaluate_shots(own, members, own_losses, slopes);
    for (Index k = 0; k < items.count; ++k) rows[k * width] = own_losses[k];
  };
  std::optional<RobustSum> sum;
  const auto take = [&](Index item, std::span<const double> row) {
    const auto [point, member] = std::div(item, count);
    if (member == 0) {
      sum.emplace(model_.robust->is_worst, sharpness_,
                  gradients.empty() ? std::span<double>() : gradients[point]);
    }
    sum->add(model_.robust->is_worst ? 1 : robust_.weight(member)[0], row[0], row.subspan(1));
    if (member == count - 1) losses[point] = sum->finish();
  };
  in_turns(*team_, count * std::ssize(points), width, Index(design_batch_size(model_)), work, take);
}

void DesignProblem::evaluate_shots(std::span<const std::span<const double>> points,
                                   std::span<const Index> members, std::span<double> losses,
                                   std::span<const std::span<double>> gradients) {
  if (fixed_state_) {
    for (std::size_t k = 0; k < points.size(); ++k) {
      const std::span<double> gradient = gradients.empty() ? std::span<double>{} : gradients[k];
      losses[k] = score(*fixed_state_, {}, points[k], gradient, nullptr);
    }
    return;
  }
  std::vector<DesignParts> parts(points.size());
  std::vector<Shot> shots(points.size());
  std::vector<Point> values(members.size());
  std::vector<Point> by_values(gradients.size(), Point(designs_.varied().values.size()));
  for (std::size_t k = 0; k < points.size(); ++k) {
    parts[k] = designs_.decode(Block::Use::kPropagation, points[k]);
    shots[k] = shot_of(parts[k]);
    if (!gradients.empty()) shots[k].by_values = by_values[k];
    if (members.empty()) continue;
    robust_.place(members[k], values[k] = model_.movable->completed(shots[k].values));
    shots[k].values = values[k];
  }

  if (gradients.empty()) {
    const std::vector<StateJet> states = propagator_->propagate(shots);
    for (std::size_t k = 0; k < points.size(); ++k) {
      losses[k] = score(states[k], shots[k], points[k], {}, nullptr);
    }
    return;
  }
  const auto costate_of = [&](std::size_t k, const StateJet& state) {
    Costate by_state;
    losses[k] = score(state, shots[k], points[k], gradients[k], &by_state);
    return by_state;
  };
  by_pulses_.resize(points.size(), Point(parts[0].pulse.size()));
  const std::vector<std::span<double>> by_pulse(by_pulses_.begin(), by_pulses_.end());
  auto by_probe = propagator_->differentiate(
      shots, costate_of, std::span(by_pulse).first(parts[0].pulse.empty() ? 0 : by_pulse.size()));
  for (std::size_t k = 0; k < points.size(); ++k) {
    if (!parts[k].pulse.empty()) pull_back_playing(shots[k], by_pulse[k]);
    designs_.pull_back(Block::Use::kPropagation, points[k],
                       {std::move(by_probe[k]), by_pulse[k], {}, {}, std::move(by_values[k])},
                       gradients[k]);
  }
}

void DesignProblem::draw(Random& random, double spread, std::span<double> point) const {
  designs_.draw(random, spread, space_.guesses.front(), point);
}

void DesignProblem::iterate(std::span<const double> point, std::span<double> next) {
  const Vector ket = designs_.decode(Block::Use::kPropagation, point).probe.rho;
  const auto pulse = amplitudes(played_);
  const ProbeRegion* const region = designs_.varied().probe_region.get();
  const Vector better =
      region != nullptr ? limited_reverse_step(*propagator_, pulse, ket, keeps_kets(), *region)
      : keeps_kets()    ? unitary_reverse_step(*propagator_, pulse, ket)
                        : reverse_step(*propagator_, pulse, ket, solver_.backend.get());
  std::ranges::copy(point, next.begin());
  designs_.encode({{better, {}}, {}, {}}, next);
}

std::unique_ptr<Environment> DesignProblem::environment() {
  const VariedParts& varied = designs_.varied();
  if (!is_built_in_steps(varied) || stays_near_ || model_.movable || model_.has_noise() ||
      objective_options_.bayes)
    return make_move_environment(*this);
  return make_pulse_environment(model_, *propagator_, *objective_, designs_);
}

}  // namespace qestim::detail
