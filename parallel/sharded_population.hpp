#pragma once

#include "parallel/coordinator.hpp"

namespace qestim::detail {

/// The members of a search without gradients, each on the rank that owns it.
class ShardedPopulation {
 public:
  /// Draws and scores the first generation, which starts with the guesses. Collective.
  ShardedPopulation(Coordinator& coordinator, int members, double default_spread);

  [[nodiscard]] Generation& members() { return members_; }

  /// Whether all members score alike, so that combining them leads nowhere.
  [[nodiscard]] bool collapsed() const;
  /// "converged" for a collapsed population, unless the user has asked for a number of episodes.
  [[nodiscard]] std::string_view ending() const;
  /// Draws and scores a new generation around `centre`, which becomes member 0, or, if that is
  /// empty, around the first guess. Collective.
  void redraw(std::span<const double> centre = {});

 private:
  void draw(int member, std::int64_t episode, double spread);

  Coordinator& coordinator_;
  double spread_;
  Generation members_;
};

}  // namespace qestim::detail
