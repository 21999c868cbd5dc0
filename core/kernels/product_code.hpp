#pragma once

#include "core/kernels/packed_generator.hpp"

namespace qestim::detail {

/// An entry of L (order 0) or of dL (order 1 + a).
struct SlotEntry {
  std::uint32_t row;
  std::uint32_t column;
  std::uint32_t order;
  std::uint32_t slot;
};

/// Writes a packed generator's two products, with their jet code where it suits.
void compile_products(std::vector<SlotEntry> entries, PackedGenerator& packed);

}  // namespace qestim::detail
