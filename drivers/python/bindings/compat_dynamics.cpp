// The engine's steps are all equally long. Unequal ones become equal ones on which the generator
// runs faster or slower. That pace, like every list over time, is a factor of the model's terms.

#include <algorithm>
#include <memory>

#include "core/design/design_problem.hpp"
#include "core/information/eigenframe.hpp"
#include "core/information/gram_schmidt.hpp"
#include "core/information/precision.hpp"
#include "core/numerics/error.hpp"
#include "drivers/python/bindings/compat.hpp"

namespace qestim::detail::compat {
namespace {

SparseJet sparse_jet(const Matrix& value, const Matrices& slopes = {}) {
  SparseJet jet{value.sparseView(), {}};
  for (const Matrix& slope : slopes) jet.derivatives.emplace_back(slope.sparseView());
  return jet;
}

/// Turns numbers that are given step by step into factors of the model's terms.
class StepFactors {
 public:
  explicit StepFactors(const RealVector& times) : steps_(times.size() - 1) {
    const RealVector even = RealVector::LinSpaced(times.size(), times[0], times[steps_]);
    step_length_ = (times[steps_] - times[0]) / static_cast<double>(std::max<Index>(steps_, 1));
    if ((times - even).cwiseAbs().maxCoeff() <= kRounding * times.cwiseAbs().maxCoeff()) return;
    paces_ = (times.tail(steps_) - times.head(steps_)) / step_length_;
  }

  /// For a term that the user has not made depend on time; empty where the steps are equal.
  [[nodiscard]] TimeFunction pace() const {
    return paces_.size() == 0 ? TimeFunction() : of(RealVector::Ones(1));
  }

  [[nodiscard]] TimeFunction of(RealVector values) const {
    if (values.size() == 1) values = RealVector::Constant(std::max<Index>(steps_, 1), values[0]);
    if (paces_.size() > 0) values.array() *= paces_.array();
    const auto look_up = [table = std::make_shared<const RealVector>(std::move(values)),
                          length = step_length_](double time, ScalarJet& jet) {
      const auto step = static_cast<Index>(length > 0 ? time / length : 0);
      jet = {(*table)[std::clamp<Index>(step, 0, table->size() - 1)], {}};
    };
    return {look_up, {}};
  }

 private:
  Index steps_;
  double step_length_;
  RealVector paces_;
};

/// A term for the real and for the imaginary part of each entry on or above the diagonal.
void add_entry_terms(const Matrices& list, const StepFactors& factors, TimedOperator& sum) {
  const Index dimension = list.front().rows();
  const auto add = [&](Index row, Index column, Complex unit) {
    const RealVector parts = RealVector::NullaryExpr(
        std::ssize(list), [&](Index j) { return (list[j](row, column) * std::conj(unit)).real(); });
    if (parts.isZero(0)) return;
    SparseJet entry{SparseMatrix(dimension, dimension), {}};
    entry.value.insert(row, column) = unit;
    if (row != column) entry.value.insert(column, row) = std::conj(unit);
    entry.value.makeCompressed();
    sum.terms.push_back({factors.of(parts), entry});
  };
  for (Index column = 0; column < dimension; ++column) {
    for (Index row = 0; row <= column; ++row) add(row, column, 1);
    for (Index row = 0; row < column; ++row) add(row, column, Complex(0, 1));
  }
}

/// Thousands of Hamiltonians mostly span just a few dimensions, each of which becomes a term. Many
/// such terms, as in an interaction picture, would cost more than one for each entry.
void add_varying_terms(const Matrices& list, const StepFactors& factors, TimedOperator& sum) {
  const Index dimension = list.front().rows();
  const Index too_many = std::clamp<Index>(dimension, 8, 32);
  GramSchmidt<double> span(2 * dimension * dimension, too_many);
  for (const Matrix& entry : list) span.add(real_view(entry), 4 * kRounding * entry.norm());
  if (span.basis().cols() == too_many) return add_entry_terms(list, factors, sum);
  for (Index k = 0; k < span.basis().cols(); ++k) {
    const RealVector direction = span.basis().col(k);
    RealVector shares(list.size());
    for (Index j = 0; j < shares.size(); ++j) shares[j] = direction.dot(real_view(list[j]));
    sum.terms.push_back({factors.of(std::move(shares)),
                         sparse_jet(complex_view(direction.data(), dimension, dimension))});
  }
}

Model frame(Index dimension, std::size_t unknowns) {
  Model model;

  model.dimension = dimension;
  for (std::size_t a = 0; a < unknowns; ++a) model.unknowns.push_back("x" + std::to_string(a));
  return model;
}

}  // namespace

Model lindblad_model(const SteppedEquation& equation) {
  const Index dimension = equation.hamiltonians.front().rows();
  Model model = frame(dimension, equation.slopes.size());
  const RealVector& times = equation.times;
  model.duration = times[times.size() - 1] - times[0];
  model.steps = times.size() - 1;
  model.segments = equation.segments;

  const StepFactors factors(times);
  const TimeFunction pace = factors.pace();
  const bool varies = equation.hamiltonians.size() > 1;
  const Matrix constant = varies ? Matrix::Zero(dimension, dimension) : equation.hamiltonians[0];
  MasterEquation& built = model.edit_equation();
  built.hamiltonian.terms.push_back({pace, sparse_jet(constant, equation.slopes)});
  if (varies) add_varying_terms(equation.hamiltonians, factors, built.hamiltonian);
  for (const Matrix& control : equation.controls) {
    built.controls.emplace_back().terms.push_back({pace, sparse_jet(control)});
  }
  for (std::size_t k = 0; k < equation.jumps.size(); ++k) {
    const RealVector& rates = equation.rates[k];
    if (rates.isZero(0)) continue;
    Decay& decay = built.decay.emplace_back();
    decay.jump.terms.push_back({{}, sparse_jet(equation.jumps[k])});
    decay.rate.value = rates[0];
    if (pace || rates.size() > 1) decay.timed_rate = factors.of(rates);
  }
  return model;
}

Model kraus_model(const Matrices& operators, const std::vector<Matrices>& slopes) {
  Model model = frame(operators.front().cols(), slopes.front().size());
  Channel channel;
  for (std::size_t k = 0; k < operators.size(); ++k) {
    channel.operators.push_back(sparse_jet(operators[k], slopes[k]));
  }
  model.add_channel(std::move(channel));
  return model;
}

StateJet fixed_probe(const Model& model, const Matrix& state) {
  return {state, Matrices(model.unknowns.size(), Matrix::Zero(state.rows(), state.cols()))};
}

StateJet final_state(const Model& model, const Matrix& probe, const Pulse& pulse) {
  const Design design{fixed_probe(model, probe), pulse, {}};
  return as_density(make_propagator(model, {})->final_state(design));
}

std::pair<Matrix, Pulse> pull_back(const Model& model, const Matrix& probe, const Pulse& pulse,
                                   const StateJet& by_state) {
  const StateJet start = fixed_probe(model, probe);
  const Shot shot{amplitudes(pulse), &start};
  Pulse by_pulse = Pulse::Zero(pulse.rows(), pulse.cols());
  std::vector<std::span<double>> by_pulses;
  if (pulse.size() > 0) by_pulses.emplace_back(by_pulse.data(), shot.pulse.size());
  auto by_probes = make_propagator(model, {})->differentiate(
      {&shot, 1}, [&](std::size_t, const StateJet&) { return by_state; }, by_pulses);
  return {std::move(by_probes.front().rho), std::move(by_pulse)};
}

RowMajorMatrix trajectory(const Model& model, const Matrix& probe, const Pulse& pulse,
                          const Tick& tick) {
  const Index dimension = model.dimension;
  const Index orders = 1 + std::ssize(model.unknowns);
  const auto edge = [&](Index step) {
    return model.duration * (static_cast<double>(step) / static_cast<double>(model.steps));
  };
  const auto propagator = make_propagator(model, {});
  RowMajorMatrix all((model.steps + 1) * orders * dimension, dimension);
  StateJet state = fixed_probe(model, probe);
  for (Index step = 0; step <= model.steps; ++step) {
    tick(step, 0);
    if (step > 0)
      state = propagator->advance({amplitudes(pulse), &state}, edge(step - 1), edge(step));
    for (Index order = 0; order < orders; ++order) {
      all.middleRows((step * orders + order) * dimension, dimension) =
          order == 0 ? state.rho : state.drho[order - 1];
    }
  }
  return all;
}

/// The engine carries first derivatives only. They are exact, so their central differences, with
/// Richardson's rule, give about ten digits.
Matrix second_derivative(SteppedEquation equation, const Matrix& probe, const Pulse& pulse,
                         std::size_t unknown, const Matrix& curvature) {
  const Matrix slope = equation.slopes[unknown];
  const Matrices hamiltonians = equation.hamiltonians;
  const auto slope_at = [&](double x) {
    for (std::size_t j = 0; j < hamiltonians.size(); ++j) {
      equation.hamiltonians[j] = hamiltonians[j] + x * slope + (x * x / 2) * curvature;
    }
    equation.slopes = {slope + x * curvature};
    return final_state(lindblad_model(equation), probe, pulse).drho[0];
  };
  const double duration = equation.times[equation.times.size() - 1] - equation.times[0];
  const double turning = duration * slope.norm() + std::sqrt(duration * curvature.norm());
  if (turning == 0) return Matrix::Zero(probe.rows(), probe.rows());
  const double h = 2e-3 / turning;
  const Matrix near = slope_at(h) - slope_at(-h);
  const Matrix far = slope_at(2 * h) - slope_at(-2 * h);
  Matrix second = (8 * near - far) / (12 * h);
  if (!second.allFinite()) throw RunError("the second derivative overflows; check the units");
  return second;
}

}  // namespace qestim::detail::compat
