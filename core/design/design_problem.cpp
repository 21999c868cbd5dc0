#include "core/design/design_problem.hpp"

#include <algorithm>
#include <cmath>

#include "core/channel/fixed_channel.hpp"
#include "core/design/environments.hpp"
#include "core/design/reverse_iteration.hpp"
#include "core/generator/layout.hpp"
#include "core/numerics/linalg.hpp"

namespace qestim::detail {
namespace {

/// For several unknowns no basis suits all; that of a blend of their derivatives is a fair start.
Matrix sld_eigenbasis(const StateJet& state) {
  StateJet blend{state.rho, {Matrix::Zero(state.rho.rows(), state.rho.cols())}, state.noise};
  for (const Matrix& derivative : state.drho) blend.drho[0] += derivative.normalized();
  return hermitian_spectrum(sld_costate(blend).drho[0]).vectors;
}

}  // namespace

std::size_t design_batch_size(const Model& model) {
  constexpr double kBatchBytes = 64e6;
  const auto entries = static_cast<double>(Layout::of(model, model.probe).entries());
  const double fits = kBatchBytes / (sizeof(Complex) * entries * (model.unknowns.size() + 1));
  const auto shots = static_cast<std::size_t>(std::clamp(fits, 1.0, 64.0));
  return shots < 8 ? shots : shots - shots % 8;
}

double design_loss(const Model& model, const SolverOptions& solver,
                   const ObjectiveOptions& objective, const Design& design) {
  const StateJet state = make_propagator(model, solver)->final_state(design);
  return make_objective(objective)->timed_loss(state, design.povm, model.cycle(), nullptr);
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
      propagator_(make_propagator(model, solver)) {
  if (!varied.probe && !varied.pulse) fixed_state_ = propagator_->final_state(fixed);
}

bool DesignProblem::may_store_channel() const {
  return designs_.varied().probe && !designs_.varied().pulse && !has_stored_channel_;
}

void DesignProblem::store_channel(double passes, Crew& crew) {
  if (!may_store_channel()) return;
  const StateJet probe{Vector::Unit(model_.dimension, 0), {}};
  const Shot shot{amplitudes(played_), &probe};
  auto stored = make_fixed_channel(model_, solver_, shot, passes, crew);
  has_stored_channel_ = stored != nullptr;
  if (stored) propagator_ = std::move(stored);
}

StateJet DesignProblem::final_state(std::span<const double> point) {
  return fixed_state_ ? *fixed_state_ : propagator_->final_state(designs_.decode(point));
}

std::unique_ptr<DesignProblem> DesignProblem::posed_for(const Model& other) const {
  Design fixed = designs_.fixed();
  fixed.pulse = resample(fixed.pulse, other.segments);
  return std::make_unique<DesignProblem>(other, solver_, objective_options_, designs_.varied(),
                                         fixed);
}

bool DesignProblem::keeps_kets() const {
  return Layout::of(model_, designs_.decode(space_.guesses.front()).probe).ket;
}

std::optional<Point> DesignProblem::informed_guess(Random& random) {
  Point point = space_.guesses.front();
  const VariedParts& varied = designs_.varied();
  if (varied.probe && !varied.pulse && model_.unknowns.size() == 1 && keeps_kets()) {
    draw(random, 1, point);
    for (int step = 0; step < 8; ++step) iterate(Point(point), point);
  }
  if (varied.measurement)
    designs_.encode({{}, {}, Detector::of_vectors(sld_eigenbasis(final_state(point)))}, point);
  if (point == space_.guesses.front()) return std::nullopt;
  return point;
}

double DesignProblem::score(const StateJet& state, std::span<const double> point,
                            std::span<double> gradient, Costate* by_state) const {
  const DesignParts parts = designs_.decode(Block::Use::kScoring, point);
  const Detector& povm = parts.povm.empty() ? designs_.fixed().povm : parts.povm;
  if (gradient.empty()) return objective_->timed_loss(state, povm, model_.cycle(), nullptr);

  LossGradient slope;
  const double loss = objective_->timed_loss(state, povm, model_.cycle(), &slope);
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
    if (succeeds(first, count)) continue;
    for (std::size_t k = first; k < first + count; ++k) {
      if (count > 1 && succeeds(k, 1)) continue;
      losses[k] = NAN;
      if (!gradients.empty()) std::ranges::fill(gradients[k], 0);
    }
  }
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
  if (!designs_.varied().pulse) return nullptr;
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
  return std::make_unique<DesignProblem>(model_, rough, objective_options_, designs_.varied(),
                                         designs_.fixed());
}

void DesignProblem::evaluate_batch(std::span<const std::span<const double>> points,
                                   std::span<double> losses,
                                   std::span<const std::span<double>> gradients) {
  if (fixed_state_) {
    for (std::size_t k = 0; k < points.size(); ++k) {
      const std::span<double> gradient = gradients.empty() ? std::span<double>{} : gradients[k];
      losses[k] = score(*fixed_state_, points[k], gradient, nullptr);
    }
    return;
  }
  const Design& fixed = designs_.fixed();
  const double length = model_.duration / static_cast<double>(model_.segments);
  std::vector<DesignParts> parts(points.size());
  std::vector<Shot> shots(points.size(), Shot{amplitudes(played_), &fixed.probe});
  for (std::size_t k = 0; k < points.size(); ++k) {
    parts[k] = designs_.decode(Block::Use::kPropagation, points[k]);
    if (parts[k].probe.is_ket()) shots[k].probe = &parts[k].probe;
    if (!parts[k].pulse.empty() && !model_.response.is_ideal()) {
      parts[k].samples = Point(parts[k].pulse.begin(), parts[k].pulse.end());
      model_.response.play(parts[k].samples, model_.segments, length);
      parts[k].pulse = parts[k].samples;
    }
    if (!parts[k].pulse.empty()) shots[k].pulse = parts[k].pulse;
  }

  if (gradients.empty()) {
    const std::vector<StateJet> states = propagator_->propagate(shots);
    for (std::size_t k = 0; k < points.size(); ++k) {
      losses[k] = score(states[k], points[k], {}, nullptr);
    }
    return;
  }
  const auto costate_of = [&](std::size_t k, const StateJet& state) {
    Costate by_state;
    losses[k] = score(state, points[k], gradients[k], &by_state);
    return by_state;
  };
  by_pulses_.resize(points.size(), Point(parts[0].pulse.size()));
  const std::vector<std::span<double>> by_pulse(by_pulses_.begin(), by_pulses_.end());
  auto by_probe = propagator_->differentiate(
      shots, costate_of, std::span(by_pulse).first(designs_.varied().pulse ? by_pulse.size() : 0));
  for (std::size_t k = 0; k < points.size(); ++k) {
    model_.response.pull_back(parts[k].pulse, by_pulse[k], model_.segments, length);
    designs_.pull_back(Block::Use::kPropagation, points[k],
                       {std::move(by_probe[k]), by_pulse[k], {}}, gradients[k]);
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
  if (!is_built_in_steps(varied) || stays_near_) return make_move_environment(*this);
  return make_pulse_environment(model_, *propagator_, *objective_, designs_);
}

}  // namespace qestim::detail
