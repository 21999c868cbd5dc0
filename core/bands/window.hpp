#pragma once

#include "core/bands/band_operators.hpp"

namespace qestim::detail {

/// Some neighbouring columns, or rows.
struct Span {
  int from = 0;
  int to = 0;

  [[nodiscard]] bool empty() const { return to <= from; }
  [[nodiscard]] int size() const { return std::max(0, to - from); }
  /// The least that holds both; and what they have in common.
  [[nodiscard]] Span with(Span other) const {
    if (empty() || other.empty()) return empty() ? other : *this;
    return {std::min(from, other.from), std::max(to, other.to)};
  }
  [[nodiscard]] Span within(Span other) const {
    const Span common{std::max(from, other.from), std::min(to, other.to)};
    return common.empty() ? Span{} : common;
  }
  bool operator==(const Span&) const = default;
};

/// A part of a Hermitian matrix: for each row of a BandShape some columns, none below the diagonal.
/// The corner of a GHZ state is so in the first rows alone.
using Window = std::vector<Span>;

[[nodiscard]] Window whole_window(const BandShape& shape);

/// A product leads within a block, to earlier blocks and to later ones.
inline constexpr int kWays = 3;
/// With all the entries that one product leads to from it, in one of those ways.
[[nodiscard]] Window widened(const BandShape& shape, const Window& window, int way);
/// The runs of kBandLanes columns that a product computes in it.
[[nodiscard]] double runs_in(const Window& window);

}  // namespace qestim::detail
