#include "core/steady/steady_system.hpp"

#include <fmt/format.h>

#include <cmath>
#include <utility>

#include "core/numerics/random.hpp"
#include "core/steady/local_solvers.hpp"
#include "core/steppers/exponential_action.hpp"

namespace qestim::detail {
namespace {

/// The fastest rate over the slowest. Rounding leaves a singular matrix above 1e15.
constexpr double kMostCondition = 3e13;
constexpr double kMostSteadyResidual = 1e-10;

[[noreturn]] void refuse_as_not_unique() {
  throw InvalidValues(fmt::format(
      "the steady state is not unique: part of the state never decays, or decays over {:.0e} times "
      "more slowly than the fastest motion; add the decay that ends it, or give a finite "
      "time.duration",
      kMostCondition));
}

}  // namespace

ConstantGenerator::ConstantGenerator(const Model& model, const Layout& layout,
                                     const Hierarchy* hierarchy)
    : generator_(model, layout, false, WaitTerms{kNoDrive, hierarchy}),
      terms_(real_terms(generator_)) {}

double ConstantGenerator::norm() const {
  double sum = 0;
  for (Index k = 0; k < coefficients_.size(); ++k)
    sum += std::abs(coefficients_[k]) * terms_[k].norm;
  return sum;
}

void ConstantGenerator::set(std::span<const double> pulse) {
  factors_ = generator_.steady_factors();
  amplitudes_.resize(std::ssize(terms_));
  for (Index k = 0; k < amplitudes_.size(); ++k) {
    const Index control = generator_.terms()[k].control;
    amplitudes_[k] = control == kNoControl ? 1 : pulse[control];
  }
  coefficients_ = amplitudes_.cwiseProduct(RealVector::Map(factors_.data(), amplitudes_.size()));
  by_coefficients_.setZero(amplitudes_.size());
}

RealVector ConstantGenerator::times(Index order, const RealVector& x, bool is_transposed) const {
  RealVector image = RealVector::Zero(x.size());
  for (Index k = 0; k < coefficients_.size(); ++k) {
    const RealSparseMatrix& matrix = terms_[k].jet[order];
    if (matrix.nonZeros() == 0) continue;
    image += coefficients_[k] *
             (is_transposed ? RealVector(matrix.transpose() * x) : RealVector(matrix * x));
  }
  return image;
}

void ConstantGenerator::add_slope(Index order, const RealVector& y, const RealVector& x) {
  for (Index k = 0; k < coefficients_.size(); ++k) {
    if (terms_[k].is_varied) by_coefficients_[k] += y.dot(RealVector(terms_[k].jet[order] * x));
  }
}

void ConstantGenerator::pull_back(std::span<double> by_pulse, std::span<double> by_values) const {
  for (Index k = 0; k < coefficients_.size() && !by_pulse.empty(); ++k) {
    const Index control = generator_.terms()[k].control;
    if (control != kNoControl) by_pulse[control] += factors_[k] * by_coefficients_[k];
  }
  if (by_values.empty()) return;
  const RealVector by_factors = by_coefficients_.cwiseProduct(amplitudes_);
  generator_.pull_back_steady({by_factors.data(), factors_.size()}, by_values);
}

SteadySystem::SteadySystem(const Model& model, const Layout& layout, const Hierarchy* hierarchy,
                           const SolverOptions& options)
    : generator(model, layout, hierarchy), trace_(RealVector::Zero(layout.size())) {
  for (Index i = 0; i < layout.dimension; ++i) trace_[layout.place_of(i, i).real] = 1;
  solver_ = options.backend ? options.backend->open_steady(generator.generator())
                            : make_local_steady_solver(generator.terms(), trace_);
}

RealVector SteadySystem::solve_roughly(const RealVector& b, bool is_transposed) {
  std::optional<RealVector> x = solver_->solve(b, is_transposed);
  if (x) return std::move(*x);
  throw RunError(fmt::format(
      "the {} for the steady state has not converged: the state may not be unique, or may settle "
      "far more slowly than it moves; give the state more ranks, so that a factorisation fits",
      solver_->method()));
}

// Two steps of inverse iteration find the least singular value.
void SteadySystem::require_unique() {
  Random random(0);
  RealVector probe(trace_.size());
  for (double& entry : probe) entry = random.uniform() - 0.5;
  probe = solve_roughly(border_ * probe, false).stableNormalized();
  const double growth = solve_roughly(generator.norm() * probe, true).stableNorm();
  if (!(growth <= kMostCondition) || probe.isZero(0)) refuse_as_not_unique();
}

RealVector SteadySystem::solve(const RealVector& b, bool is_transposed) {
  constexpr int kMostCorrections = 6;
  // What a correction of this size leaves is rounding.
  constexpr double kSettled = 1e-12;
  if (b.isZero(0)) return b;
  const auto residual_of = [&](const RealVector& x) {
    RealVector left = b - generator.times(0, x, is_transposed);
    is_transposed ? void(left -= border_ * x[0] * trace_)
                  : void(left[0] -= border_ * trace_.dot(x));
    return left;
  };
  RealVector x = solve_roughly(b, is_transposed);
  double error = 1;
  for (int round = 0; round < kMostCorrections; ++round) {
    const RealVector correction = solve_roughly(residual_of(x), is_transposed);
    x += correction;
    const double before = std::exchange(error, correction.stableNorm() / x.stableNorm());
    if (error <= kSettled || !(error < before / 10)) break;
  }
  const double residual = residual_of(x).stableNorm() / (generator.norm() * x.stableNorm());
  if (!(residual <= kMostSteadyResidual)) {
    throw RunError(
        fmt::format("the {} for the steady state has not converged: its residual is {:.2g}",
                    solver_->method(), residual));
  }
  figures_.residual = std::max(figures_.residual, residual);
  figures_.error = std::max(figures_.error, error);
  figures_.method = solver_->method();
  return x;
}

RealJet SteadySystem::find(std::span<const double> pulse) {
  generator.set(pulse);
  border_ = generator.norm() / std::sqrt(double(layout().dimension));
  RealVector coefficients(generator.coefficients().size() + 1);
  coefficients << generator.coefficients(), border_;
  if (!std::isfinite(border_)) throw RunError("the master equation overflows; check the units");
  if (border_ == 0 || !solver_->prepare(coefficients)) refuse_as_not_unique();
  figures_ = {};
  require_unique();
  const RealVector state = solve(border_ * RealVector::Unit(trace_.size(), 0));
  RealJet jet(1 + layout().unknowns, state.size());
  jet.row(0) = state;
  for (Index order = 1; order < jet.rows(); ++order)
    jet.row(order) = solve(-generator.times(order, state));
  return jet;
}

void SteadySystem::pull_back(const RealJet& state, const RealJet& costate) {
  const RealVector x = state.row(0);
  RealVector by_state = costate.row(0);
  for (Index order = 1; order < state.rows(); ++order) {
    const RealVector y = solve(-costate.row(order), true);
    by_state += generator.times(order, y, true);
    generator.add_slope(0, y, state.row(order));
    generator.add_slope(order, y, x);
  }
  generator.add_slope(0, solve(-by_state, true), x);
}

}  // namespace qestim::detail
