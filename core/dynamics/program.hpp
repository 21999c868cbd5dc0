#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <vector>

namespace qestim::detail {

struct RealTerm;

/// The block generator [[L, 0], [dL, L]] laid out for the series kernel.
///
/// A state is stored as [coordinate][order][lane], where order 0 is the state and 1 + a its
/// derivative by unknown a. Offsets count lane groups. Matrix entries that are the same
/// combination of the terms share a slot, whose value the kernel computes once per step.
struct Program {
  static constexpr std::uint32_t kMaxBlockOrders = 4;

  /// A sparse product for a few neighbouring orders, whose sums stay in registers. Each row of
  /// `code` is a list per order of dL's entries, and then a list of L's entries, which act on all
  /// of those orders. A list is its length, then a slot and an input offset for each entry.
  struct Block {
    std::uint32_t first_order;
    std::uint32_t orders;
    std::vector<std::uint32_t> code;
  };

  struct SlotPart {
    double coefficient;
    std::uint32_t term;
  };

  /// One entry of a controlled term, for the gradient.
  struct Link {
    double coefficient;
    std::uint32_t output;
    std::uint32_t input;
  };

  struct ControlledTerm {
    std::uint32_t term;
    std::vector<Link> on_every_order;
    std::vector<Link> on_one_order;
  };

  /// One term's matrix at one order, for the qubit kernel.
  struct QubitMatrix {
    std::uint32_t term;
    std::array<double, 16> by_columns;
    std::array<double, 16> by_rows;
  };

  explicit Program(std::span<const RealTerm> real_terms);

  [[nodiscard]] std::size_t state_size() const { return std::size_t{rows} * orders; }

  std::uint32_t rows;
  std::uint32_t orders;
  std::uint32_t terms;
  /// Slot s sums the parts from `slot_ends[s - 1]` to `slot_ends[s]`.
  std::vector<std::uint32_t> slot_ends;
  std::vector<SlotPart> slot_parts;
  std::vector<Block> product;
  std::vector<Block> transposed_product;
  std::vector<ControlledTerm> controlled;
  /// Per order; order 0 has every term. Empty unless the qubit kernel can run the program.
  std::vector<std::vector<QubitMatrix>> qubit_matrices;
};

}  // namespace qestim::detail
