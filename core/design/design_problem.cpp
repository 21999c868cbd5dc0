#include "core/design/design_problem.hpp"

#include <algorithm>
#include <cmath>

#include "core/design/environments.hpp"
#include "core/design/reverse_iteration.hpp"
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
  const bool stays_ket =
      model.kind == Model::Kind::kLindblad && model.decay.empty() && model.probe.is_ket();
  const double entries = std::pow(model.dimension, stays_ket ? 1 : 2);
  const double fits = kBatchBytes / (sizeof(Complex) * entries * (model.unknowns.size() + 1));
  const auto shots = static_cast<std::size_t>(std::clamp(fits, 1.0, 64.0));
  return shots < 8 ? shots : shots - shots % 8;
}

StateJet propagate_design(Propagator& propagator, const Design& design) {
  const Shot shot{amplitudes(design.pulse), &design.probe};
  return std::move(propagator.propagate({&shot, 1}).front());
}

DesignProblem::DesignProblem(const Model& model, const SolverOptions& solver,
                             const ObjectiveOptions& objective, const Freedom& freedom,
                             const Design& fixed)
    : DesignProblem(model, solver, make_objective(objective), freedom, fixed) {}

DesignProblem::DesignProblem(const Model& model, const SolverOptions& solver,
                             std::unique_ptr<Objective> objective, const Freedom& freedom,
                             const Design& fixed)
    : model_(model),
      designs_(model, freedom, fixed),
      space_(designs_.search_space()),
      objective_(std::move(objective)) {
  backend_ = solver.backend;
  propagator_ = freedom.probe && !freedom.pulse ? make_fixed_channel(model, solver, fixed.pulse)
                                                : make_propagator(model, solver);
  if (!freedom.probe && !freedom.pulse) fixed_state_ = propagate_design(*propagator_, fixed);
}

StateJet DesignProblem::final_state(std::span<const double> point) {
  return fixed_state_ ? *fixed_state_ : propagate_design(*propagator_, designs_.decode(point));
}

bool DesignProblem::is_noise_free() {
  if (!noise_free_) noise_free_ = final_state(space_.guesses.front()).is_ket();
  return *noise_free_;
}

void DesignProblem::add_informed_guesses(Random& random) {
  Point point = space_.guesses.front();
  if (designs_.probe_block() && !designs_.pulse_block() && model_.unknowns.size() == 1 &&
      is_noise_free()) {
    draw(random, 1, point);
    for (int step = 0; step < 8; ++step) iterate(Point(point), point);
  }
  if (const MeasurementFamily* family = designs_.measurements()) {
    if (const auto variables = family->encode(projectors(sld_eigenbasis(final_state(point))))) {
      std::ranges::copy(*variables, designs_.measurement_part(std::span(point)).begin());
    }
  }
  if (point != space_.guesses.front()) add_guess(std::move(point));
}

double DesignProblem::score(const StateJet& state, std::span<const double> point,
                            std::span<double> gradient, Costate* by_state) const {
  const MeasurementFamily* family = designs_.measurements();
  const auto variables = designs_.measurement_part(point);
  const Povm decoded = family ? family->decode(variables) : Povm{};
  const Povm& povm = family ? decoded : designs_.fixed().povm;
  if (gradient.empty()) return objective_->loss(state, povm, nullptr);

  LossGradient by_parts;
  by_parts.povm.resize(decoded.size());
  const double loss = objective_->loss(state, povm, &by_parts);
  if (family) family->pull_back(variables, by_parts.povm, designs_.measurement_part(gradient));
  if (by_state) *by_state = std::move(by_parts.state);
  return loss;
}

void DesignProblem::evaluate(std::span<const std::span<const double>> points,
                             std::span<double> losses,
                             std::span<const std::span<double>> gradients) {
  if (fixed_state_) {
    for (std::size_t k = 0; k < points.size(); ++k) {
      const std::span<double> gradient = gradients.empty() ? std::span<double>{} : gradients[k];
      losses[k] = score(*fixed_state_, points[k], gradient, nullptr);
    }
    return;
  }
  const std::size_t batch = design_batch_size(model_);
  for (std::size_t first = 0; first < points.size(); first += batch) {
    const std::size_t count = std::min(batch, points.size() - first);
    evaluate_batch(points.subspan(first, count), losses.subspan(first, count),
                   gradients.empty() ? gradients : gradients.subspan(first, count));
  }
}

void DesignProblem::evaluate_batch(std::span<const std::span<const double>> points,
                                   std::span<double> losses,
                                   std::span<const std::span<double>> gradients) {
  const IsometryBlock* probe_block = designs_.probe_block();
  const Design& fixed = designs_.fixed();
  std::vector<IsometryFactors> kets(probe_block ? points.size() : 0);
  std::vector<StateJet> probes(kets.size());
  std::vector<Shot> shots(points.size(), Shot{amplitudes(fixed.pulse), &fixed.probe});
  std::vector<std::span<double>> pulse_gradients;
  for (std::size_t k = 0; k < points.size(); ++k) {
    if (probe_block) {
      kets[k] = probe_block->decode(designs_.probe_part(points[k]));
      probes[k] = designs_.probe_jet(kets[k].q);
      shots[k].probe = &probes[k];
    }
    if (designs_.pulse_block()) {
      shots[k].pulse = designs_.pulse_part(points[k]);
      if (!gradients.empty()) pulse_gradients.push_back(designs_.pulse_part(gradients[k]));
    }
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
  const auto by_probe = propagator_->differentiate(shots, costate_of, pulse_gradients);
  for (std::size_t k = 0; k < kets.size(); ++k) {
    pack_complex(pull_back_isometry(kets[k], by_probe[k].rho), designs_.probe_part(gradients[k]));
  }
}

void DesignProblem::draw(Random& random, double spread, std::span<double> point) const {
  designs_.draw(random, spread, space_.guesses.front(), point);
}

void DesignProblem::iterate(std::span<const double> point, std::span<double> next) {
  const Vector ket = designs_.probe_block()->decode(designs_.probe_part(point)).q;
  const auto pulse = amplitudes(designs_.fixed().pulse);
  const Vector better = is_noise_free() ? unitary_reverse_step(*propagator_, pulse, ket)
                                        : reverse_step(*propagator_, pulse, ket, backend_.get());
  std::ranges::copy(point, next.begin());
  pack_complex(better, designs_.probe_part(next));
}

std::unique_ptr<Environment> DesignProblem::environment() {
  if (designs_.probe_block() || designs_.measurements()) return make_move_environment(*this);
  return make_pulse_environment(model_, *propagator_, *objective_, designs_);
}

}  // namespace qestim::detail
