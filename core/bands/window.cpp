#include "core/bands/window.hpp"
#include <algorithm>
#include <functional>

namespace qestim::detail {

Window whole_window(const BandShape& shape) {
  Window window(shape.rows());
  for (int block = 0; block < shape.blocks(); ++block) {
    const int size = shape.size_of(block);
    for (int i = 0; i < size; ++i) window[shape.starts[block] + i] = {i, size};
  }
  return window;
}

Window widened(const BandShape& shape, const Window& window, int way) {
  std::vector<BandShape::Neighbour> neighbours = shape.neighbours;
  std::erase_if(neighbours, [way](const BandShape::Neighbour& one) {
    return (one.blocks == 0 ? 0 : one.blocks > 0 ? 1 : 2) != way;
  });
  Window wider = window;
  for (int block = 0; block < shape.blocks() && !neighbours.empty(); ++block) {
    const Span* const rows = &window[shape.starts[block]];
    if (std::all_of(rows, rows + shape.size_of(block), std::mem_fn(&Span::empty))) continue;
    for (int i = 0; i < shape.size_of(block); ++i) {
      // Below the diagonal, as far as any product reads there.
      Span source = rows[i];
      for (int j = std::max(0, i - shape.reach); j < i; ++j) {
        if (rows[j].from <= i && i < rows[j].to) source = source.with({j, j + 1});
      }
      if (source.empty()) continue;
      for (const auto& [blocks, down, across] : neighbours) {
        const int target = shape.row_at(block - blocks, i - down);
        if (target < 0) continue;
        const Span reached{source.from - across, source.to - across};
        wider[target] =
            wider[target].with(reached.within({i - down, shape.size_of(block - blocks)}));
      }
    }
  }
  return wider;
}

double runs_in(const Window& window) {
  Index runs = 0;
  for (const Span span : window) runs += (span.size() + kBandLanes - 1) / kBandLanes;
  return static_cast<double>(runs);
}

}  // namespace qestim::detail
