#include "core/expressions/varying_model.hpp"

#include <algorithm>

#include "core/expressions/builtins.hpp"
#include "core/numerics/linalg.hpp"
#include "core/numerics/products.hpp"

namespace qestim::detail {
namespace {

using formula::Tape;

/// What may be missed of a symmetry or a sum without raising doubt. It is below what the job reader
/// allows, so that reader has the last word.
constexpr double kBeyondDoubt = 1e-12;
/// The same for Kraus operators and traces, which users type to eight digits.
constexpr double kUnitBeyondDoubt = 5e-9;

/// Within a factor sqrt(2) of the modulus, without a root.
double rough_size(Complex z) { return std::abs(z.real()) + std::abs(z.imag()); }

template <class Entries>
double largest_size(const Entries& matrix) {
  return matrix.unaryExpr(&rough_size).maxCoeff();
}

std::size_t output_for(Tape::Step step, std::vector<Tape::Step>& outputs) {
  const auto known = std::ranges::find(outputs, step);
  if (known != outputs.end()) return std::size_t(known - outputs.begin());
  outputs.push_back(step);
  return outputs.size() - 1;
}

}  // namespace

VaryingModel::VaryingModel(Model frame, const ModelFormulas& formulas,
                           formula::ArrayAlgebra& algebra)
    : model_(std::move(frame)), point_(algebra.numbers().tape().point()) {
  formula::NumberAlgebra& numbers = algebra.numbers();
  const Index d = model_.dimension;
  const std::size_t unknowns = model_.unknowns.size();
  Outputs outputs;
  if (formulas.probe) {
    probe_ = parts_of(*formulas.probe, numbers, outputs);
    const Matrix zero = Matrix::Zero(d, formulas.probe->cols);
    model_.probe = {zero, std::vector(unknowns, zero)};
  }
  for (const formula::Array& stack : formulas.kraus) {
    for (Part part : parts_of(stack, numbers, outputs)) {
      part.row += d * std::ssize(kraus_values_);
      kraus_.push_back(part);
    }
    kraus_values_.insert(kraus_values_.end(), stack.rows / d,
                         std::vector<Matrix>(1 + unknowns, Matrix::Zero(d, d)));
  }
  statics_ = numbers.tape().routine(outputs);

  outputs.clear();
  if (model_.evolves()) {
    MasterEquation& equation = model_.edit_equation();
    equation.hamiltonian = follow_hermitian(formulas.hamiltonian, algebra, outputs);
    for (const formula::Array& control : formulas.controls) {
      equation.controls.push_back(follow_hermitian(control, algebra, outputs));
    }
    for (const ModelFormulas::Jump& jump : formulas.decay) add_decay(jump, numbers, outputs);
  }
  dynamics_ = numbers.tape().routine(outputs);
  needs_time_ = std::ranges::any_of(
      outputs, [&](Tape::Step step) { return numbers.tape().needs_time(step); });
}

/// Sorted by entry.
VaryingModel::Parts VaryingModel::parts_of(const formula::Array& array,
                                           formula::NumberAlgebra& numbers, Outputs& outputs) {
  Parts parts;
  for (const auto& [step, term] : array.terms) {
    const std::size_t output = output_for(numbers.record({1, {}, step}), outputs);
    const auto matrix = term.value.whole();
    for (Index row = 0; row < array.rows; ++row) {
      for (SparseMatrix::InnerIterator it(*matrix, row); it; ++it) {
        parts.push_back({row, it.col(), output, it.value()});
      }
    }
  }
  std::ranges::stable_sort(parts, {}, [](const Part& p) { return std::pair(p.row, p.col); });
  return parts;
}

TimeFunction VaryingModel::factor(const Tape& tape, Tape::Step step, Outputs& outputs) {
  const auto values = [this, output = output_for(step, outputs)](double time, ScalarJet& jet) {
    run_dynamics(time);
    const std::span<const Complex> found = dynamics_.jet(output);
    jet.value = found[0];
    jet.derivatives.assign(found.begin() + 1, found.end());
  };
  // Whoever meets a fault here asks the job's reader, which knows its place.
  const auto nowhere = std::make_shared<formula::Origin>(
      formula::Origin{"", [](std::size_t) { return std::string(); }});
  return {values, {tape.compile(step, {nowhere})}};
}

TimedOperator VaryingModel::follow(const formula::Array& array, const Tape& tape,
                                   Outputs& outputs) {
  TimedOperator op;
  for (const auto& [step, term] : array.terms) {
    const std::vector zeros(model_.unknowns.size(), Operator(array.rows, array.cols));
    op.terms.push_back(
        {step == Tape::kNone ? TimeFunction() : factor(tape, step, outputs), {term.value, zeros}});
  }
  return op;
}

TimedOperator VaryingModel::follow_hermitian(const formula::Array& array,
                                             formula::ArrayAlgebra& algebra, Outputs& outputs) {
  algebra.require_room_to_build(array);
  // The two halves are not added here, as their sizes say how much rounding the sum may hold.
  Parts defect = parts_of(array, algebra.numbers(), outputs);
  const Parts mirror =
      parts_of(algebra.scale({-1}, algebra.adjoint(array)), algebra.numbers(), outputs);
  defect.insert(defect.end(), mirror.begin(), mirror.end());
  std::erase_if(defect, [](const Part& part) { return part.row > part.col; });
  std::ranges::stable_sort(defect, {}, [](const Part& p) { return std::pair(p.row, p.col); });
  if (array.is_timed()) defects_.push_back(std::move(defect));
  return follow(array, algebra.numbers().tape(), outputs);
}

void VaryingModel::add_decay(const ModelFormulas::Jump& jump, formula::NumberAlgebra& numbers,
                             Outputs& outputs) {
  if (jump.rate.is_zero() || jump.op.terms.empty()) return;
  Decay& decay = model_.edit_equation().decay.emplace_back();
  decay.jump = follow(jump.op, numbers.tape(), outputs);
  decay.rate = {jump.rate.value.real(), std::vector<Complex>(model_.unknowns.size())};
  if (!jump.rate.is_timed()) return;
  const Tape::Step step = numbers.record(jump.rate);
  rates_.emplace_back(output_for(step, outputs), numbers.tape().needs_time(step));
  decay.timed_rate = factor(numbers.tape(), step, outputs);
}

void VaryingModel::move_to(std::span<const double> point) {
  std::ranges::copy(point, point_->begin());
  doubtful_ = false;
  time_ = NAN;
  run(statics_, 0);
  if (probe_ && !doubtful_) {
    fill_probe();
    doubtful_ = !probe_is_state();
  }
  if (!kraus_values_.empty() && !doubtful_) {
    fill_kraus();
    doubtful_ = !kraus_keeps_trace();
  }
}

void VaryingModel::run(formula::Routine& routine, double time) {
  try {
    if (!routine.run(time) || !routine.is_finite()) doubtful_ = true;
  } catch (const InputError&) {
    doubtful_ = true;
  }
}

void VaryingModel::run_dynamics(double time) {
  if (time == time_) return;
  time_ = time;
  run(dynamics_, time);
  for (const Parts& defect : defects_) doubtful_ = doubtful_ || !vanishes(defect);
  for (const auto& [output, may_be_negative] : rates_) {
    const std::span<const Complex> jet = dynamics_.jet(output);
    const bool is_real = std::ranges::all_of(jet, [](Complex z) { return formula::is_real(z); });
    if (!is_real || (jet[0].real() < 0 && !may_be_negative)) doubtful_ = true;
  }
}

bool VaryingModel::vanishes(const Parts& defect) const {
  for (std::size_t order = 0; order <= model_.unknowns.size(); ++order) {
    double scale = 0;
    double worst = 0;
    for (auto part = defect.begin(); part != defect.end();) {
      Complex entry = 0;
      for (const Part& first = *part;
           part != defect.end() && part->row == first.row && part->col == first.col; ++part) {
        const Complex term = part->coefficient * dynamics_.jet(part->output)[order];
        entry += term;
        scale = std::max(scale, rough_size(term));
      }
      worst = std::max(worst, rough_size(entry));
    }
    if (!(worst <= kBeyondDoubt * scale)) return false;
  }
  return true;
}

void VaryingModel::fill_probe() {
  StateJet& probe = model_.probe;
  for (std::size_t order = 0; order <= probe.drho.size(); ++order) {
    Matrix& matrix = order == 0 ? probe.rho : probe.drho[order - 1];
    matrix.setZero();
    for (const Part& part : *probe_) {
      matrix(part.row, part.col) += part.coefficient * statics_.jet(part.output)[order];
    }
  }
}

bool VaryingModel::probe_is_state() {
  const StateJet& probe = model_.probe;
  if (probe.is_ket()) return std::abs(probe.rho.squaredNorm() - 1) <= kBeyondDoubt;
  const auto fits = [](const Matrix& matrix, double trace) {
    const double size = largest_size(matrix);
    return largest_size(matrix - matrix.adjoint()) <= kBeyondDoubt * size &&
           rough_size(matrix.trace() - trace) <= kUnitBeyondDoubt * std::min(size, 1 / trace);
  };
  if (!fits(probe.rho, 1)) return false;
  if (!std::ranges::all_of(probe.drho, [&](const Matrix& d) { return fits(d, 0); })) return false;
  // An eigenvalue that is lower than this makes the reader note noise in the state.
  constexpr double kLeastEigenvalue = -1e-14;
  scratch_ = probe.rho;
  scratch_.diagonal().array() -= kLeastEigenvalue;
  return is_positive_definite(scratch_);
}

void VaryingModel::fill_kraus() {
  const Index d = model_.dimension;
  for (std::vector<Matrix>& jet : kraus_values_) {
    for (Matrix& matrix : jet) matrix.setZero();
  }
  for (const Part& part : kraus_) {
    std::vector<Matrix>& jet = kraus_values_[part.row / d];
    for (std::size_t order = 0; order < jet.size(); ++order) {
      jet[order](part.row % d, part.col) += part.coefficient * statics_.jet(part.output)[order];
    }
  }
}

bool VaryingModel::kraus_keeps_trace() {
  const Index d = model_.dimension;
  for (std::size_t order = 0; order <= model_.unknowns.size(); ++order) {
    scratch_.setZero(d, d);
    double size = 0;
    for (const std::vector<Matrix>& jet : kraus_values_) {
      adjoint_times(jet[0], jet[order], product_);
      scratch_ += product_;
      size = std::max(size, largest_size(jet[order]));
    }
    if (order == 0) scratch_.diagonal().array() -= 1;
    const double defect = largest_size(scratch_ + scratch_.adjoint()) / 2;
    if (!(defect <= kUnitBeyondDoubt * (order == 0 ? 1 : size))) return false;
  }
  return true;
}

}  // namespace qestim::detail
