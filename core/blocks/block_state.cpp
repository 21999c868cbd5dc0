#include "core/blocks/block_state.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "core/numerics/error.hpp"
#include "core/numerics/products.hpp"

namespace qestim::detail {
namespace {

Index orders_of(const StateJet& state) { return 1 + std::ssize(state.drho); }

Matrix entries_at(const Matrix& x, const std::vector<Index>& levels) {
  Matrix part(levels.size(), x.cols() == 1 ? 1 : levels.size());
  for (Index j = 0; j < part.cols(); ++j) {
    for (Index i = 0; i < part.rows(); ++i)
      part(i, j) = x(levels[i], x.cols() == 1 ? 0 : levels[j]);
  }
  return part;
}

/// Calls `visit(coordinate, number)` with the real coordinates of a Hermitian matrix.
void for_each_coordinate(const SpinBlocks& blocks, const SparseMatrix& a, const auto& visit) {
  for (Index i = 0; i < a.rows(); ++i) {
    for (SparseMatrix::InnerIterator it(a, i); it; ++it) {
      blocks.for_coordinates_of(i, it.col(), it.value(), visit);
    }
  }
}

}  // namespace

StateJet zero_blocks(SharedBlocks blocks, std::size_t unknowns) {
  StateJet state{{}, std::vector<Matrix>(unknowns)};
  for (Index order = 0; order < orders_of(state); ++order) {
    part_of(state, order).setZero(1, (blocks->coordinates() + 1) / 2);
  }
  state.blocks = std::move(blocks);
  return state;
}

StateJet packed(const StateJet& state, const SharedBlocks& blocks) {
  if (state.blocks) return state;
  StateJet result = zero_blocks(blocks, state.drho.size());
  result.noise = state.noise;
  for (Index block = 0; block < (state.is_ket() ? 1 : blocks->count()); ++block) {
    const std::vector<Index> levels = blocks->levels(block);
    const Matrix ket = state.is_ket() ? entries_at(state.rho, levels) : Matrix();
    for (Index order = 0; order < orders_of(state); ++order) {
      Matrix part = entries_at(part_of(state, order), levels);
      if (state.is_ket()) part = times_adjoint(Matrix((order == 0 ? 1.0 : 2.0) * part), ket);
      write_hermitian(part,
                      coordinates_of(part_of(result, order)) + blocks->first_coordinate(block), 1);
    }
  }
  return result;
}

StateJet unpacked(const StateJet& state) {
  constexpr Index kMostLevels = 8192;
  if (!state.blocks) return state;
  const SpinBlocks& blocks = *state.blocks;
  const Index d = blocks.dimension();
  if (d > kMostLevels) {
    throw RunError(fmt::format(
        "this needs the blocks of the {} qubits as one matrix, which has {} levels, and at most {} "
        "can be taken",
        blocks.qubits(), d, kMostLevels));
  }
  StateJet whole{{}, std::vector<Matrix>(state.drho.size()), state.noise};
  for (Index order = 0; order < orders_of(state); ++order) part_of(whole, order).setZero(d, d);
  for (Index block = 0; block < blocks.count(); ++block) {
    const std::vector<Index> levels = blocks.levels(block);
    const StateJet part = block_of(state, block);
    for (Index order = 0; order < orders_of(state); ++order) {
      part_of(whole, order)(levels, levels) = part_of(part, order);
    }
  }
  return whole;
}

StateJet pull_back_packing(StateJet costate, const StateJet& state) {
  if (state.blocks) return costate;
  if (!state.is_ket()) return unpacked(costate);
  const std::vector<Index> levels = costate.blocks->levels(0);
  const StateJet top = block_of(costate, 0);
  const Matrix ket = entries_at(state.rho, levels);
  const Matrix zero = Matrix::Zero(state.rho.rows(), 1);
  StateJet by_ket{zero, std::vector(costate.drho.size(), zero)};
  const auto add = [&](const Matrix& weight, const Matrix& factor, Matrix& sum) {
    const Matrix image = times(weight, factor);
    for (Index i = 0; i < image.rows(); ++i) sum(levels[i]) += 2.0 * image(i);
  };
  add(top.rho, ket, by_ket.rho);
  for (std::size_t a = 0; a < top.drho.size(); ++a) {
    if (a < state.drho.size()) add(top.drho[a], entries_at(state.drho[a], levels), by_ket.rho);
    add(top.drho[a], ket, by_ket.drho[a]);
  }
  return by_ket;
}

bool has_weight(const StateJet& state, Index block) {
  for (Index order = 0; order < orders_of(state); ++order) {
    const double* const all = coordinates_of(part_of(state, order));
    if (std::any_of(all + state.blocks->first_coordinate(block),
                    all + state.blocks->first_coordinate(block + 1),
                    [](double x) { return x != 0; })) {
      return true;
    }
  }
  return false;
}

StateJet block_of(const StateJet& state, Index block) {
  StateJet part{{}, std::vector<Matrix>(state.drho.size()), state.noise};
  for (Index order = 0; order < orders_of(state); ++order) {
    read_hermitian(coordinates_of(part_of(state, order)) + state.blocks->first_coordinate(block), 1,
                   state.blocks->rows(block), part_of(part, order));
  }
  return part;
}

void set_block(const StateJet& part, Index block, StateJet& state) {
  for (Index order = 0; order < orders_of(part); ++order) {
    write_hermitian(part_of(part, order),
                    coordinates_of(part_of(state, order)) + state.blocks->first_coordinate(block),
                    1);
  }
}

std::pair<double, double> trace_in_blocks(const SpinBlocks& blocks, const SparseMatrix& a,
                                          const Matrix& x) {
  double sum = 0;
  double size = 0;
  for_each_coordinate(blocks, a, [&](Index coordinate, double number) {
    const double term = number * coordinates_of(x)[coordinate];
    sum += term;
    size += std::abs(term);
  });
  return {sum, size};
}

void add_in_blocks(const SpinBlocks& blocks, double weight, const SparseMatrix& a, Matrix& x) {
  for_each_coordinate(blocks, a, [&](Index coordinate, double number) {
    coordinates_of(x)[coordinate] += weight * number;
  });
}

RealVector diagonal_of(const StateJet& state, const Matrix& x) {
  if (!state.blocks) return x.diagonal().real();
  RealVector diagonal(state.blocks->dimension());
  for (Index i = 0; i < diagonal.size(); ++i) {
    diagonal[i] = coordinates_of(x)[state.blocks->entry_place(i, i).real];
  }
  return diagonal;
}

}  // namespace qestim::detail
