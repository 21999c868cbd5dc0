#include "core/blocks/local_jumps.hpp"

#include <cmath>

namespace qestim::detail {
namespace {

using JumpEntries = std::vector<Eigen::Triplet<Complex>>;

/// The weight of a jump out of the block of spin j, with `half` = N/2.
double jump_weight(LocalJump kind, double half, double j) {
  if (kind == LocalJump::kMean) return 1 / (2 * half);
  if (kind == LocalJump::kToHigherSpin) return (half - j) / (2 * (j + 1) * (2 * j + 1));
  if (j == 0) return 0;
  if (kind == LocalJump::kToLowerSpin) return (half + j + 1) / (2 * j * (2 * j + 1));
  if (kind == LocalJump::kWithinIfTraceless) return (half + 1) / (2 * j * (j + 1));
  return (half - j) * (half + j + 1) / (2 * half * j * (j + 1));
}

/// Of s_q from |j, m> to |j + step, m + q>, where s_0 = Z/2.
double reduced_entry(int step, int q, double j, double m) {
  const double along = q * m;
  if (step == 0) return q == 0 ? m : std::sqrt((j - along) * (j + along + 1));
  if (step < 0) {
    return q == 0 ? std::sqrt((j + m) * (j - m)) : q * std::sqrt((j - along) * (j - along - 1));
  }
  return q == 0 ? std::sqrt((j + m + 1) * (j - m + 1))
                : -q * std::sqrt((j + along + 1) * (j + along + 2));
}

/// One entry of the operator: the levels of the sites in front, of the qubit, and of those behind.
struct LoneLevel {
  LoneLevel(const SpinBlocks& blocks, Index level)
      : front(level / (2 * blocks.after())),
        qubit(int(level / blocks.after() % 2)),
        back(level % blocks.after()) {}

  [[nodiscard]] Index in(const SpinBlocks& blocks, Index block, Index rung) const {
    return blocks.level(block, (front * blocks.multiplet(block) + rung) * blocks.after() + back);
  }

  Index front;
  int qubit;
  Index back;
};

void add_jump_entries(const SpinBlocks& blocks, LocalJump kind, LoneLevel to, LoneLevel from,
                      Complex value, JumpEntries& entries) {
  const int step = kind == LocalJump::kToLowerSpin ? -1 : kind == LocalJump::kToHigherSpin ? 1 : 0;
  const int q = from.qubit - to.qubit;
  const double half = double(blocks.qubits()) / 2;
  // A projector of the qubit is 1/2 + s_0 or 1/2 - s_0.
  const double sign = q == 0 && from.qubit == 1 ? -1 : 1;
  const double scalar = q == 0 && kind == LocalJump::kMean ? half : 0;
  for (Index block = 0; block < blocks.count(); ++block) {
    const Index target = block - step;
    if (target < 0 || target >= blocks.count()) continue;
    const double j = half - double(block);
    const double root = std::sqrt(jump_weight(kind, half, j));
    for (Index rung = 0; rung < blocks.multiplet(block); ++rung) {
      const Index reached = rung + step - q;
      if (reached < 0 || reached >= blocks.multiplet(target)) continue;
      const double size = root * (scalar + sign * reduced_entry(step, q, j, j - double(rung)));
      entries.emplace_back(to.in(blocks, target, reached), from.in(blocks, block, rung),
                           size * value);
    }
  }
}

}  // namespace

SparseMatrix local_jump(const SpinBlocks& blocks, const SparseMatrix& op, LocalJump kind) {
  JumpEntries entries;
  for (Index row = 0; row < op.rows(); ++row) {
    for (SparseMatrix::InnerIterator it(op, row); it; ++it) {
      add_jump_entries(blocks, kind, {blocks, row}, {blocks, it.col()}, it.value(), entries);
    }
  }
  SparseMatrix jump(blocks.dimension(), blocks.dimension());
  jump.setFromTriplets(entries.begin(), entries.end());
  jump.prune([](Index, Index, Complex value) { return value != 0.0; });
  return jump;
}

bool has_trace_on_qubit(const SpinBlocks& blocks, const SparseMatrix& op) {
  for (Index row = 0; row < op.rows(); ++row) {
    const int qubit = LoneLevel(blocks, row).qubit;
    const Index flip = qubit == 0 ? blocks.after() : -blocks.after();
    for (SparseMatrix::InnerIterator it(op, row); it; ++it) {
      if (LoneLevel(blocks, it.col()).qubit != qubit) continue;
      if (it.value() + op.coeff(row + flip, it.col() + flip) != 0.0) return true;
    }
  }
  return false;
}

}  // namespace qestim::detail
