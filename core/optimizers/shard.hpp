#pragma once

#include <cstdint>
#include <vector>

#include "core/optimizers/problem.hpp"

namespace qestim::detail {

/// Members dealt out in even runs, the first to owner 0. An owner may have none.
struct Shard {
  int members = 1;
  int owners = 1;
  int self = 0;

  [[nodiscard]] int first_of(int owner) const {
    return static_cast<int>((std::int64_t{members} * owner + owners - 1) / owners);
  }
  [[nodiscard]] int owner_of(int member) const {
    return static_cast<int>(std::int64_t{member} * owners / members);
  }
  [[nodiscard]] int first() const { return first_of(self); }
  [[nodiscard]] int end() const { return first_of(self + 1); }
  [[nodiscard]] int count() const { return end() - first(); }
  [[nodiscard]] bool owns(int member) const { return owner_of(member) == self; }
};

/// One owner's view of a generation: its own members' points, and every member's loss.
struct Generation {
  Shard shard;
  std::vector<Point> points;
  std::vector<double> losses;

  Generation() = default;
  Generation(const Shard& share, std::size_t variables)
      : shard(share), points(share.count(), Point(variables)), losses(share.members) {}

  [[nodiscard]] Point& point(int member) { return points[member - shard.first()]; }
  [[nodiscard]] const Point& point(int member) const { return points[member - shard.first()]; }
};

}  // namespace qestim::detail
