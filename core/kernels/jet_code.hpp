#pragma once

#include <map>

#include "core/kernels/product_code.hpp"

namespace qestim::detail {

/// Writes the jet code of one product of a packed generator, whose slots are known.
class JetCompiler {
 public:
  explicit JetCompiler(const PackedGenerator& packed);

  /// Each row's entries are in the order of their sums, and start with `shared` common columns.
  void add_pair(const std::array<std::uint32_t, 2>& rows,
                std::array<std::span<const SlotEntry>, 2> entries, std::size_t shared);
  [[nodiscard]] PackedGenerator::JetProduct finish() &&;

 private:
  using Slots = std::array<std::uint32_t, PackedGenerator::kJetLanes>;

  struct Entry {
    std::uint32_t jet_slot = PackedGenerator::kZero;
    std::array<std::uint32_t, 2> columns{};
  };

  struct Pair {
    std::array<std::uint32_t, 2> rows;
    /// In shared columns, and the others.
    std::array<std::vector<Entry>, 2> lists;
  };

  std::uint32_t jet_slot_of(const Slots& slots);

  const PackedGenerator& packed_;
  PackedGenerator::JetProduct product_;
  std::map<Slots, std::uint32_t> jet_slots_;
  std::vector<Pair> pairs_;
};

}  // namespace qestim::detail
