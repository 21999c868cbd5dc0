// ground() and thermal(): states that a Hamiltonian defines.

#include <fmt/format.h>

#include <algorithm>

#include "core/expressions/builtins.hpp"
#include "core/expressions/evaluator.hpp"
#include "core/expressions/symmetry.hpp"
#include "core/model/inspection.hpp"
#include "core/numerics/random.hpp"
#include "core/operators/site_operators.hpp"
#include "core/states/site_product.hpp"
#include "core/states/thermal.hpp"

namespace qestim::detail::formula {
namespace {

/// Above this a back end takes a ground state, if there is one.
constexpr Index kMostDenseGroundLevels = 512;
constexpr double kNotableGroundError = 1e-6;

/// Eigen's sparseView compares squares, and so drops the weights of a cold state.
Operator nonzero_part(const auto& dense) {
  SparseMatrix matrix(dense.rows(), dense.cols());
  matrix.reserve((dense.array() != Complex(0)).count());
  for (Index row = 0; row < dense.rows(); ++row) {
    matrix.startVec(row);
    for (Index col = 0; col < dense.cols(); ++col) {
      if (dense(row, col) != 0.0) matrix.insertBack(row, col) = dense(row, col);
    }
  }
  matrix.finalize();
  return Operator(matrix.markAsRValue());
}

void add_jet(const auto& value, const auto& derivatives, Tape::Step factor, Array& sum) {
  OperatorJet jet{nonzero_part(value), {}};
  for (const auto& derivative : derivatives) {
    jet.derivatives.push_back(nonzero_part(derivative));
  }
  if (std::ranges::all_of(jet.derivatives, &Operator::is_zero)) jet.derivatives.clear();
  if (!jet.value.is_zero() || !jet.derivatives.empty()) sum.terms[factor] = std::move(jet);
}

void add_ket(const KetJet& jet, Tape::Step factor, Array& sum) {
  add_jet(jet[0], std::span(jet).subspan(1), factor, sum);
}

/// It has the shape of a ground state, and follows the same unknowns.
Array stand_in_for_ground(const OperatorJet& hamiltonian) {
  constexpr Index kMostEntries = 4096;
  const Index levels = hamiltonian.value.rows();
  Random random(0);
  const auto some_ket = [&] {
    SparseMatrix ket(levels, 1);
    for (Index row = 0; row < levels; ++row) {
      ket.startVec(row);
      if (row < kMostEntries) ket.insertBack(row, 0) = random.uniform();
    }
    ket.finalize();
    return Operator(ket);
  };
  OperatorJet jet{some_ket(), {}};
  for (const Operator& change : hamiltonian.derivatives) {
    jet.derivatives.push_back(change.is_zero() ? Operator(levels, 1) : some_ket());
  }
  return {levels, 1, {{Tape::kNone, std::move(jet)}}};
}

}  // namespace

Array Evaluator::steady_hermitian(Array op, const std::string& function) {
  if (op.rows != op.cols || op.rows < 2) {
    throw Fault(fmt::format("'{}' needs a Hamiltonian, not {},", function, op.shape()));
  }
  for (const auto& term : op.terms) {
    if (term.first == Tape::kNone ||
        (algebra_.numbers().tape().allows_movables() && algebra_.numbers().is_steady(term.first)))
      continue;
    throw Fault(fmt::format("the arguments of '{}' cannot depend on t", function));
  }
  if (op.is_timed()) op = algebra_.localised(op);
  OperatorJet& fixed =
      op.terms.try_emplace(Tape::kNone, Operator(op.rows, op.rows), std::vector<Operator>())
          .first->second;
  const auto is_hermitian = [](const Operator& part) {
    return hermitian_defect(part) <= 1e-11 * part.largest_entry();
  };
  if (!is_hermitian(fixed.value) || !std::ranges::all_of(fixed.derivatives, is_hermitian)) {
    throw Fault(fmt::format("the Hamiltonian of '{}' is not Hermitian", function));
  }
  // A shift may be complex, as that of exp(i phi) is: each has a real and an imaginary part.
  Array split{op.rows, op.cols, {{Tape::kNone, hermitian_part(fixed)}}};
  NumberAlgebra& numbers = algebra_.numbers();
  for (const auto& [shift, term] : op.terms) {
    if (shift == Tape::kNone) continue;
    for (const Complex phase : {Complex(1), Complex(0, 1)}) {
      const Array turned = algebra_.scale({phase}, {op.rows, op.cols, {{Tape::kNone, term}}});
      const OperatorJet part = hermitian_part(turned.terms.at(Tape::kNone));
      if (part.value.is_zero() && std::ranges::all_of(part.derivatives, &Operator::is_zero))
        continue;
      split.terms[numbers.record(numbers.real_part({std::conj(phase), {}, shift}))] = part;
    }
  }
  return split;
}

Value Evaluator::ground_state(const Syntax& syntax) {
  const Array op =
      steady_hermitian(as_array(evaluate(syntax.operands[0]), dimension_of(space())), "ground");
  const OperatorJet& fixed = op.terms.at(Tape::kNone);
  const auto levels = double(op.rows);
  const bool is_large = op.rows > kMostDenseGroundLevels;
  if (is_large && !definitions_.ground_backend) {
    found_.deferred_entries += fixed.value.entries();
    found_.deferred_levels = std::max(found_.deferred_levels, levels);
    return algebra_.normalised(symmetric_part(space(), stand_in_for_ground(fixed)));
  }
  GroundBackend* const backend = is_large ? definitions_.ground_backend->get() : nullptr;
  if (backend == nullptr) require_dense_room(levels, "a ground state without the PETSc back end");
  Array ket{op.rows, 1};
  GroundFigures figures;
  try {
    GroundState ground(fixed, backend);
    for (const auto& [shift, direction] : op.terms) {
      if (shift != Tape::kNone) add_ket(ground.slope(direction), shift, ket);
    }
    figures = ground.figures();
    add_ket(ground.take_jet(), Tape::kNone, ket);
  } catch (const Fault&) {
    throw;
  } catch (const InputError& error) {
    throw Fault(error.what(), "; add a term that lifts it, or take thermal(H, T)");
  }
  if (const Array ground{op.rows, 1, {{Tape::kNone, {ket.terms.at(Tape::kNone).value, {}}}}};
      !fault_of_symmetry(space(), ground).empty()) {
    throw Fault("the ground state is not symmetric in the qubits", "; take thermal(H, T)");
  }
  ket = symmetric_part(space(), std::move(ket));
  found_.grounds.push_back(figures);
  if (figures.error > kNotableGroundError) {
    warn(syntax.position.describe(
        fmt::format("a gap of {:.3g} leaves the ground state uncertain by about {:.1g}",
                    figures.gap, figures.error)));
  }
  return algebra_.normalised(ket);
}

Value Evaluator::thermal_state(const Syntax& syntax) {
  const Array hamiltonian = as_array(evaluate(syntax.operands[0]), dimension_of(space()));
  Number temperature = number(syntax.operands[1]);
  NumberAlgebra& numbers = algebra_.numbers();
  const Complex here = numbers.is_steady(temperature.factor)
                           ? numbers.split_at_point(temperature).first.value
                           : temperature.value;
  if (!is_real(here) || !(here.real() > 0)) {
    throw Fault("the temperature of 'thermal' must be positive", "; at zero, take ground(H)");
  }
  Array exponent =
      steady_hermitian(algebra_.scale(numbers.divide({-1}, temperature), hamiltonian), "thermal");
  Operator& fixed = exponent.terms.at(Tape::kNone).value;
  fixed = fixed + log_copies(space(), exponent.rows);
  require_dense_room(double(exponent.rows), "a thermal state");
  const ThermalState thermal(exponent.terms.at(Tape::kNone), definitions_.unknowns.size());
  Array state{exponent.rows, exponent.rows};
  for (const auto& [shift, direction] : exponent.terms) {
    const StateJet jet = shift == Tape::kNone ? thermal.jet() : thermal.slope(direction);
    add_jet(jet.rho, jet.drho, shift, state);
    if (shift == Tape::kNone) found_.thermal = jet;
  }
  return times_copies(space(), symmetric_part(space(), std::move(state)), -1, algebra_);
}

void Evaluator::require_dense_room(double levels, std::string_view what) const {
  const double bytes = 80 * levels * levels * double(1 + definitions_.unknowns.size());
  if (bytes <= definitions_.memory_bytes) return;
  throw Fault(
      fmt::format("{} of {:.0f} levels would take {:.3g} GB of memory, and {:.3g} GB is available,",
                  what, levels, bytes / 1e9, definitions_.memory_bytes / 1e9));
}

void FoundStates::describe(StateJet& probe) const {
  for (const GroundFigures& ground : grounds) probe.noise = std::max(probe.noise, ground.error);
  adopt_spectrum(thermal, probe);
}

}  // namespace qestim::detail::formula
