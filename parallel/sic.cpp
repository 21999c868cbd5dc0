#include "parallel/sic.hpp"

#include <cstring>

#include "core/operators/sic_search.hpp"

namespace qestim::detail {

std::optional<Vector> search_sic(const World& world, Index dimension, std::uint64_t seed,
                                 std::uint32_t trials) {
  // Enough that the differing lengths of the trials even out between two meetings.
  constexpr std::int64_t kTrialsPerRound = 8;
  std::unique_ptr<SicSearch> search;
  world.together([&] { search = std::make_unique<SicSearch>(dimension); });
  for (std::int64_t round = 0; round < trials; round += kTrialsPerRound * world.size()) {
    // Lower ranks have the earlier trials of a round.
    const std::int64_t first = round + kTrialsPerRound * world.rank();
    const std::int64_t end = std::min<std::int64_t>(first + kTrialsPerRound, trials);
    std::string found;
    world.together([&] {
      for (std::int64_t trial = first; trial < end && found.empty(); ++trial) {
        if (const auto ket = search->attempt(seed, static_cast<std::uint32_t>(trial))) {
          found.assign(reinterpret_cast<const char*>(ket->data()), dimension * sizeof(Complex));
        }
      }
    });
    for (const std::string& bytes : world.gather(found)) {
      if (found.empty()) found = bytes;
    }
    world.broadcast(found);
    if (found.empty()) continue;
    Vector fiducial(dimension);
    std::memcpy(static_cast<void*>(fiducial.data()), found.data(), found.size());
    return fiducial;
  }
  return std::nullopt;
}

}  // namespace qestim::detail
