#include "parallel/grid.hpp"

#include <cstring>

namespace qestim::detail {

std::vector<double> RankTeam::collect(std::span<const double> own) const {
  if (size() == 1) return Team::collect(own);
  const std::string bytes(reinterpret_cast<const char*>(own.data()), own.size_bytes());
  std::vector<double> all;
  for (const std::string& part : world_.gather(bytes)) {
    if (part.empty()) continue;
    const std::size_t start = all.size();
    all.resize(start + part.size() / sizeof(double));
    std::memcpy(all.data() + start, part.data(), part.size());
  }
  return all;
}

std::vector<double> RankTeam::concatenate(std::span<const double> own) const {
  std::vector<double> all = collect(own);
  auto length = double(all.size());
  world_.broadcast(std::span(&length, 1));
  all.resize(std::size_t(length));
  world_.broadcast(std::span(all));
  return all;
}

}  // namespace qestim::detail
