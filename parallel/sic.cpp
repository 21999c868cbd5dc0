#include "parallel/sic.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>

#include "core/operators/sic_search.hpp"

namespace qestim::detail {

std::optional<Vector> search_sic(const World& world, Index dimension, std::uint64_t seed,
                                 std::int64_t first, std::int64_t last,
                                 const std::function<bool(std::int64_t)>& goes_on) {
  // Enough that the differing lengths of the trials even out between two meetings, unless that
  // would keep a stop waiting for more than a second.
  const auto each = static_cast<std::int64_t>(std::clamp(3e8 / std::pow(dimension, 4), 1.0, 8.0));
  std::unique_ptr<SicSearch> search;
  world.together([&] { search = std::make_unique<SicSearch>(dimension); });
  for (std::int64_t next = first; next < last;) {
    // Lower ranks have the earlier trials of a round.
    const std::int64_t begin = next + each * world.rank();
    const std::int64_t end = std::min(begin + each, last);
    next = std::min(next + each * world.size(), last);
    std::string found;
    world.together([&] {
      for (std::int64_t trial = begin; trial < end && found.empty(); ++trial) {
        if (const auto ket = search->attempt(seed, static_cast<std::uint32_t>(trial))) {
          found.assign(reinterpret_cast<const char*>(ket->data()), dimension * sizeof(Complex));
        }
      }
    });
    for (const std::string& bytes : world.gather(found)) {
      if (found.empty()) found = bytes;
    }
    world.broadcast(found);
    if (found.empty() && !goes_on(next)) break;
    if (found.empty()) continue;
    Vector fiducial(dimension);
    std::memcpy(static_cast<void*>(fiducial.data()), found.data(), found.size());
    return fiducial;
  }
  return std::nullopt;
}

}  // namespace qestim::detail
