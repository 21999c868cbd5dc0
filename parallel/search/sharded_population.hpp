#pragma once

#include <cmath>

#include "parallel/search/coordinator.hpp"

namespace qestim::detail {

/// The members of a search without gradients, each on the rank that owns it.
class ShardedPopulation {
 public:
  /// Draws and scores the first generation, which starts with the guesses, unless the search is
  /// resumed. Collective.
  ShardedPopulation(Coordinator& coordinator, double default_spread);

  [[nodiscard]] Generation& members() { return members_; }

  /// Whether all members score alike, so that combining them leads nowhere.
  [[nodiscard]] bool collapsed() const;
  /// A population can collapse short of an optimum, so it has "converged" only when one drawn anew
  /// has collapsed without doing better; and never if the user has asked for a number of episodes.
  [[nodiscard]] std::string_view ending() const;
  /// Draws and scores a new generation around `centre`, which becomes member 0, or, if that is
  /// empty, around the first guess. Collective.
  void redraw(std::span<const double> centre = {});
  /// Has the coordinator keep the members, and the method's `own` state with them. Collective.
  void keep_with(const MethodState& own);

 private:
  void draw(int member, std::int64_t episode, double spread);

  Coordinator& coordinator_;
  double spread_;
  Generation members_;
  double best_before_redraw_ = HUGE_VAL;
};

}  // namespace qestim::detail
