#pragma once

#include "parallel/search/coordinator.hpp"

namespace qestim::detail {

/// Which rank holds each start of a search. Starts end at different times, so those that go on move
/// to the ranks that have run short. Every rank keeps the whole list, and works out the same moves.
class StartOwners {
 public:
  /// Saves the start that leaves this rank, or restores the one that arrives.
  using Mover = std::function<void(const Archive&, int start)>;

  /// Where some starts lie in a list that goes rank by rank.
  struct Order {
    /// Of each rank's first, and then the length of the list.
    std::vector<int> firsts;
    std::vector<int> places;
  };

  /// They are dealt like cards, as neighbouring starts are of one kind and tend to end together.
  StartOwners(const World& world, int starts);

  [[nodiscard]] int of(int start) const { return owners_[start]; }
  [[nodiscard]] bool is_own(int start) const { return owners_[start] == world_.rank(); }
  /// For a list with `width` numbers for each start of `field`.
  [[nodiscard]] Order order_by_owner(std::span<const int> field, int width) const;

  /// Moves as few starts of `field` as it takes for the busiest rank to have as few as can be, and
  /// returns how many that is. The movers are attempts of the coordinator. Collective.
  int balance(std::span<const int> field, const Mover& leave, const Mover& arrive,
              Coordinator& coordinator);

 private:
  /// A start on its way to or from this rank.
  struct Move {
    int start;
    int peer;
    double length = 0;
    std::vector<double> bytes = {};
  };

  void carry(std::vector<Move>& leaving, std::vector<Move>& arriving) const;

  const World& world_;
  std::vector<int> owners_;
};

}  // namespace qestim::detail
