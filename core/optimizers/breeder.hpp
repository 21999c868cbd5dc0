#pragma once

#include <cstdint>
#include <optional>

#include "core/optimizers/shard.hpp"

namespace qestim::detail {

class Archive;

/// A method that makes one trial for each member in each episode. Every owner calls `plan` and
/// `tell` with the same losses, and so knows which points the others need; only a member's owner
/// calls `ask` for it.
class Breeder {
 public:
  virtual ~Breeder() = default;

  /// Forgets the past: `members` has been drawn anew and scored.
  virtual void start(const Generation& members, Generation& trials) = 0;
  virtual void plan(std::int64_t episode, const Generation& members) = 0;
  /// The members whose points the trial of `member` needs: always equally many.
  [[nodiscard]] virtual std::span<const int> donors(int member) const = 0;
  /// The one donor of every member, in a method that always has one.
  [[nodiscard]] virtual std::optional<int> sole_donor() const { return {}; }
  /// Makes a trial inside the bounds. `points` is indexed by member, and holds at least `member`
  /// and its donors.
  virtual void ask(int member, std::span<const std::span<const double>> points,
                   std::span<double> trial) = 0;
  /// Keeps the trials that did better.
  virtual void tell(Generation& members, Generation& trials) = 0;

  /// Save or restore what lasts from one episode to the next, beside the members: that which all
  /// owners know, and that of one member.
  virtual void keep(const Archive& /*archive*/) {}
  virtual void keep_member(const Archive& /*archive*/, int /*member*/, Generation& /*trials*/) {}
};

}  // namespace qestim::detail
