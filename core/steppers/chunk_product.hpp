#pragma once

#include "core/generator/generator.hpp"
#include "core/generator/partition.hpp"
#include "core/steppers/jet_product.hpp"

namespace qestim::detail {

/// By a ChunkMatrix, which takes any operators. `terms` and `partition` must outlive it.
[[nodiscard]] std::unique_ptr<JetProduct> make_chunk_product(
    const std::vector<Generator::Term>& terms, const Layout& layout, const Partition& partition);

}  // namespace qestim::detail
