#include "core/expressions/symmetry.hpp"

#include <algorithm>
#include <cmath>

#include "core/blocks/local_jumps.hpp"
#include "core/operators/site_operators.hpp"

namespace qestim::detail::formula {
namespace {

/// Null unless there are several.
SharedBlocks several_blocks(const Space& space) {
  const bool has = std::ranges::any_of(space, [](const Site& site) { return site.blocks > 1; });
  return has ? symmetry_of(space) : nullptr;
}

bool any_matrix(const Array& array, const std::function<bool(const Operator&)>& holds) {
  return std::ranges::any_of(array.terms, [&](const auto& term) {
    return holds(term.second.value) || std::ranges::any_of(term.second.derivatives, holds);
  });
}

Operator of_log_copies(const SpinBlocks& blocks, const std::function<double(double)>& function) {
  Vector diagonal(blocks.dimension());
  for (Index block = 0; block < blocks.count(); ++block) {
    const double entry = function(blocks.log_copies(block));
    if (!std::isfinite(entry)) throw Fault("a mixed state or a trace has too many qubits");
    for (const Index level : blocks.levels(block)) diagonal[level] = entry;
  }
  SparseMatrix matrix = identity_operator(diagonal.size());
  matrix.coeffs() = diagonal;
  return matrix;
}

}  // namespace

Array on_all_levels(const Space& space, Array array, ArrayAlgebra& algebra) {
  const SharedBlocks blocks = several_blocks(space);
  if (!blocks || array.rows != blocks->rows(0)) return array;
  const Array basis = ArrayAlgebra::constant(blocks->basis_of(0));
  if (array.cols == array.rows) array = algebra.multiply(array, algebra.adjoint(basis));
  return algebra.multiply(basis, array);
}

Array times_copies(const Space& space, Array op, double power, ArrayAlgebra& algebra) {
  const SharedBlocks blocks = several_blocks(space);
  if (!blocks || op.rows != blocks->dimension() || op.cols != op.rows) return op;
  const auto weight = [&](double logarithm) { return std::exp(power * logarithm); };
  return algebra.multiply(ArrayAlgebra::constant(of_log_copies(*blocks, weight)), op);
}

Operator log_copies(const Space& space, Index size) {
  const SharedBlocks blocks = several_blocks(space);
  if (!blocks || size != blocks->dimension()) return {size, size};
  return of_log_copies(*blocks, std::identity());
}

Array symmetric_part(const Space& space, Array array) {
  const SharedBlocks blocks = several_blocks(space);
  if (!blocks || array.rows != blocks->dimension()) return array;
  const auto clean = [&](Operator& part) {
    SparseMatrix matrix = *part.whole();
    matrix.prune([&](Index row, Index column, Complex) {
      return blocks->place(row).block == (array.cols == 1 ? 0 : blocks->place(column).block);
    });
    part = matrix;
  };
  for (auto& term : array.terms) {
    clean(term.second.value);
    std::ranges::for_each(term.second.derivatives, clean);
  }
  return array;
}

bool has_ambiguous_size(const Space& space, const Array& array) {
  const auto is_pair = [](const Site& site) { return site.qubits == 2 && site.blocks > 1; };
  return std::ranges::any_of(space, is_pair) && array.rows % dimension_of(space) == 0;
}

std::string fault_of_symmetry(const Space& space, const Array& array) {
  if (array.is_ambiguous) {
    return "has entries for the four levels of two qubits, which under system.symmetry are not "
           "their own but a triplet and a singlet; build it from Jx, Jy, Jz and dicke()";
  }
  const SharedBlocks blocks = several_blocks(space);
  if (!blocks || array.rows != blocks->dimension()) return {};
  const auto leaves_first = [&](const Operator& ket) {
    const auto entries = ket.whole();
    return !ket.is_zero() &&
           SparseMatrix(SparseMatrix(blocks->basis_of(0).adjoint()) * *entries).squaredNorm() <
               (1 - 1e-12) * entries->squaredNorm();
  };
  const auto mixes = [&](const Operator& op) { return blocks->are_mixed_by(*op.whole()); };
  if (array.cols == 1)
    return any_matrix(array, leaves_first) ? "is not symmetric in the qubits" : "";
  if (array.cols != array.rows || !any_matrix(array, mixes)) return {};
  return "links different total spins, and so tells the identical qubits apart";
}

std::vector<Array> jumps_on_each_qubit(const Space& space, const Array& op) {
  using enum LocalJump;
  const SharedBlocks blocks = symmetry_of(space);
  const bool has_trace = any_matrix(
      op, [&](const Operator& part) { return has_trace_on_qubit(*blocks, *part.whole()); });
  std::vector<Array> jumps;
  for (const LocalJump kind :
       {has_trace ? kMean : kWithinIfTraceless, kWithin, kToLowerSpin, kToHigherSpin}) {
    if (kind == kWithin && !has_trace) continue;
    Array jump{blocks->dimension(), blocks->dimension(), op.terms};
    for (auto& term : jump.terms) {
      term.second.value = local_jump(*blocks, *term.second.value.whole(), kind);
      for (Operator& slope : term.second.derivatives)
        slope = local_jump(*blocks, *slope.whole(), kind);
    }
    if (any_matrix(jump, std::not_fn(&Operator::is_zero))) jumps.push_back(std::move(jump));
  }
  return jumps;
}

}  // namespace qestim::detail::formula
