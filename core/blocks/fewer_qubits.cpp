#include "core/blocks/fewer_qubits.hpp"

#include <cmath>

#include "core/numerics/progress.hpp"

namespace qestim::detail {
namespace {

/// One Kraus operator of the loss of a qubit: each of its rows reads one row of the old block.
struct QubitLoss {
  std::vector<Index> from;
  std::vector<Index> to;
  std::vector<double> factors;
};

// |j, m> = sum_s <j', m - s; 1/2, s | j, m> |j', m - s> |s>, for j' = j - 1/2 in a share
// 2j (N/2 + j + 1) / (N (2j + 1)) of the copies, and j' = j + 1/2 in the others.
QubitLoss loss_of(const SpinBlocks& whole, Index qubits, Index block, bool rises, bool is_up) {
  const Index width = qubits + 1 - 2 * block;
  const Index narrower = width + (rises ? 1 : -1);
  const double share = double(rises ? (width + 1) * block : (width - 1) * (qubits + 1 - block)) /
                       double(qubits * width);
  QubitLoss loss;
  for (Index front = 0; front < whole.before(); ++front) {
    for (Index rung = 0; rung < width; ++rung) {
      const Index reached = rung + (rises ? 1 : 0) - (is_up ? 0 : 1);
      if (reached < 0 || reached >= narrower) continue;
      const double square = rises ? double(is_up ? rung + 1 : width - rung) / double(width + 1)
                                  : double(is_up ? width - 1 - rung : rung) / double(width - 1);
      for (Index back = 0; back < whole.after(); ++back) {
        loss.from.push_back((front * width + rung) * whole.after() + back);
        loss.to.push_back((front * narrower + reached) * whole.after() + back);
        loss.factors.push_back(std::sqrt(share * square));
      }
    }
  }
  return loss;
}

/// From the blocks of so many qubits to those of one less, or back by the adjoint.
BlockList across_one_qubit(const BlockList& blocks, const SpinBlocks& whole, Index qubits,
                           bool is_adjoint) {
  const auto count_of = [&](Index n) { return std::min(whole.count(), SpinBlocks::all_of(n)); };
  const Index after = is_adjoint ? qubits : qubits - 1;
  BlockList result(count_of(after));
  for (Index term = 0; term < 4 * count_of(qubits); ++term) {
    const Index block = term / 4;
    const bool rises = term % 2 == 1;
    const Index target = rises ? block - 1 : block;
    if (target < 0 || target >= count_of(qubits - 1)) continue;
    const Matrix& input = blocks[is_adjoint ? target : block];
    if (input.size() == 0) continue;
    QubitLoss loss = loss_of(whole, qubits, block, rises, term % 4 < 2);
    if (is_adjoint) loss.from.swap(loss.to);
    const Index place = is_adjoint ? block : target;
    const Index rows = whole.before() * (after + 1 - 2 * place) * whole.after();
    Matrix& output = result[place];
    if (output.size() == 0) output.setZero(rows, rows);
    for (std::size_t j = 0; j < loss.to.size(); ++j) {
      for (std::size_t i = 0; i < loss.to.size(); ++i) {
        output(loss.to[i], loss.to[j]) +=
            loss.factors[i] * loss.factors[j] * input(loss.from[i], loss.from[j]);
      }
    }
  }
  return result;
}

/// log C(n, k) for each k.
std::vector<long double> log_binomials(Index n) {
  std::vector<long double> logs{0};
  for (Index k = 1; k <= n; ++k) {
    logs.push_back(logs.back() + std::log(static_cast<long double>(n + 1 - k) / k));
  }
  return logs;
}

}  // namespace

BlockList traced_qubits(BlockList blocks, const SpinBlocks& whole, Index kept) {
  for (Index qubits = whole.qubits(); qubits > kept; --qubits) {
    Progress::stay();
    blocks = across_one_qubit(blocks, whole, qubits, false);
  }
  return blocks;
}

BlockList untraced_qubits(BlockList blocks, const SpinBlocks& whole, Index kept) {
  for (Index qubits = kept + 1; qubits <= whole.qubits(); ++qubits) {
    Progress::stay();
    blocks = across_one_qubit(blocks, whole, qubits, true);
  }
  return blocks;
}

SparseMatrix split_of_symmetric_kets(const SpinBlocks& whole, Index kept) {
  const Index lost = whole.qubits() - kept;
  const auto of_all = log_binomials(whole.qubits());
  const auto of_kept = log_binomials(kept);
  const auto of_lost = log_binomials(lost);
  SparseMatrix split(whole.before() * (kept + 1) * (lost + 1) * whole.after(), whole.rows(0));
  split.reserve(split.rows());
  for (Index row = 0; row < split.rows(); ++row) {
    const Index in_lost = row / whole.after() % (lost + 1);
    const auto [front, in_kept] = std::div(row / whole.after() / (lost + 1), kept + 1);
    const Index rung = in_kept + in_lost;
    split.startVec(row);
    split.insertBack(row,
                     (front * whole.multiplet(0) + rung) * whole.after() + row % whole.after()) =
        double(std::exp((of_kept[in_kept] + of_lost[in_lost] - of_all[rung]) / 2));
  }
  split.finalize();
  return split;
}

}  // namespace qestim::detail
