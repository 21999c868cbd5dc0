#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <type_traits>
#include <vector>

namespace qestim::detail {

struct RealTerm;

/// A few constants in both precisions, so that no kernel has to convert them.
template <std::size_t kCount>
class Constants {
 public:
  Constants() = default;
  explicit Constants(double first) { set(0, first); }

  void set(std::size_t place, double value) {
    doubles_[place] = value;
    floats_[place] = static_cast<float>(value);
  }

  template <class Real>
  [[nodiscard]] const std::array<Real, kCount>& as() const {
    if constexpr (std::is_same_v<Real, float>) {
      return floats_;
    } else {
      return doubles_;
    }
  }

 private:
  std::array<double, kCount> doubles_{};
  std::array<float, kCount> floats_{};
};

/// The block generator [[L, 0], [dL, L]] laid out for the series kernels.
///
/// A state is stored as [coordinate][order][lane], where order 0 is the state and 1 + a its
/// derivative by unknown a. Offsets count lane groups. Matrix entries that are the same
/// combination of the terms share a slot, whose value a kernel computes once per step.
struct PackedGenerator {
  static constexpr std::uint32_t kMaxBlockOrders = 4;
  /// The slot that holds zero.
  static constexpr std::uint32_t kZero = 0;
  /// The lists of a product hold their slots and inputs times this: as bytes at one double, which
  /// an address can scale to any width at no cost.
  static constexpr std::uint32_t kListScale = sizeof(double);
  /// The jet kernel has the orders of a pair of rows in its lanes, and sums so many pairs at once.
  static constexpr std::size_t kJetLanes = 2 * kMaxBlockOrders;
  static constexpr std::size_t kJetPairs = 3;

  /// A sparse product for a few neighbouring orders and two rows at a time, whose sums stay in
  /// registers. Rows are paired to share columns, as the two parts of a complex entry do.
  ///
  /// For each pair, `code` has the offset of both rows; a list of L's entries in shared columns,
  /// as (slot, slot, input); a list of its other entries, as (slot, input, slot, input); and for
  /// each order the number of its lists from dL, and those, in the second form. A list starts with
  /// its length, and is summed from zero.
  struct Block {
    std::uint32_t first_order;
    std::uint32_t orders;
    std::vector<std::uint32_t> code;
  };

  /// The same sums in the same order, for the jet kernel, whose state has each pair of rows side by
  /// side. For every `kJetPairs` pairs, `code` has a list of the entries in shared columns, as
  /// (jet slot, input) for each pair in turn, and one of the others, as (jet slot, input, input).
  struct JetProduct {
    static constexpr std::uint32_t kUnused = ~0U;

    std::vector<std::uint32_t> code;
    /// For each number of that state, its offset in the usual one, or `kUnused`.
    std::vector<std::uint32_t> places;
    /// A jet slot holds an entry of each row of a pair, at each order, and is summed as a slot is.
    std::vector<std::uint32_t> slot_ends;
    std::vector<std::uint32_t> part_terms;
    std::vector<Constants<kJetLanes>> part_coefficients;
  };

  struct Product {
    std::vector<Block> blocks;
    JetProduct jet;
  };

  struct Term {
    Constants<1> norm;
    bool is_controlled;
  };

  struct SlotPart {
    Constants<1> coefficient;
    std::uint32_t term;
  };

  /// One entry of a controlled term, for the gradient.
  struct Link {
    Constants<1> coefficient;
    std::uint32_t output;
    std::uint32_t input;
  };

  struct ControlledTerm {
    std::uint32_t term;
    std::vector<Link> on_every_order;
    std::vector<Link> on_one_order;
  };

  /// One term's matrix at one order, for the qubit kernel. Place 4 m + i holds row i and column
  /// i XOR m, so that four neighbours multiply a mere shuffle of the state.
  struct QubitMatrix {
    std::uint32_t term;
    Constants<16> entries;
  };

  explicit PackedGenerator(std::span<const RealTerm> real_terms);

  [[nodiscard]] std::size_t state_size() const { return std::size_t{rows} * orders; }
  [[nodiscard]] bool is_qubit() const { return !qubit_matrices.empty(); }
  [[nodiscard]] bool has_jet_code() const { return !product.jet.code.empty(); }

  std::uint32_t rows;
  std::uint32_t orders;
  std::uint32_t terms;
  std::vector<Term> term_list;
  /// Slot s sums the parts from `slot_ends[s - 1]` to `slot_ends[s]`.
  std::vector<std::uint32_t> slot_ends;
  std::vector<SlotPart> slot_parts;
  Product product;
  Product transposed_product;
  std::vector<ControlledTerm> controlled;
  /// Per order; order 0 has every term. Empty unless the qubit kernel can run the packed generator.
  std::vector<std::vector<QubitMatrix>> qubit_matrices;
  /// The slots of the same matrices, order by order, scaled as in a list.
  std::vector<std::uint32_t> qubit_slots;
  /// Per order, bit m says whether any entry at row i and column i XOR m is there.
  std::array<unsigned, kMaxBlockOrders> qubit_diagonals{};
  /// Whether it is a qubit's, and coordinate 3 loses what coordinate 0 gains.
  bool keeps_trace = false;
};

}  // namespace qestim::detail
