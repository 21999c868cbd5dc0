#pragma once

#include <functional>
#include <span>

#include "core/numerics/checkpoints.hpp"

namespace qestim::detail {

/// Consecutive items of a numbered set.
struct Stretch {
  Index first = 0;
  Index count = 0;

  [[nodiscard]] Index end() const { return first + count; }
};

void keep_stretches(const Archive& archive, const std::string& name, std::vector<Stretch>& list);

/// The ranks that share a grid. This class is one process by itself; RankTeam is several.
class Team {
 public:
  virtual ~Team() = default;

  [[nodiscard]] virtual int rank() const { return 0; }
  [[nodiscard]] virtual int size() const { return 1; }
  /// Every rank's values, end to end in the order of the ranks, on all of them. Collective.
  [[nodiscard]] virtual std::vector<double> concatenate(std::span<const double> own) const {
    return {own.begin(), own.end()};
  }
  /// The same on rank 0 alone. Collective.
  [[nodiscard]] virtual std::vector<double> collect(std::span<const double> own) const {
    return {own.begin(), own.end()};
  }
  /// As World::together: what `work` throws on one rank is thrown on all. Collective.
  virtual void together(const std::function<void()>& work) const { work(); }
  /// Those of the task that the team works on.
  [[nodiscard]] virtual const Checkpoints& checkpoints() const;

  /// This rank's part of `count` items, which may be empty. Lower ranks have the earlier items.
  [[nodiscard]] Stretch share(Index count) const;
};

/// Adds a vector per item along a binary tree that depends on the items' numbers alone, so the
/// total is the same, bit for bit, however the ranks share them. It keeps a vector per level.
class OrderedSum {
 public:
  /// `first` is the number of the first item that this rank will add.
  OrderedSum(Index width, Index first) : width_(width), next_(first) {}

  /// Takes the term of the next item.
  void add(std::span<const double> term);
  void skip_to(Index item) { next_ = item; }
  /// The sum over all ranks, which between them must have every item from 0 on. Collective.
  [[nodiscard]] RealVector total(const Team& team) const;
  /// Saves the sums so far, or adds stored ones. `columns` names the stretches of a term.
  void keep(const Archive& archive, const std::map<std::string, Stretch>& columns);

 private:
  void push(Stretch items, const double* sum);

  Index width_;
  Index next_;
  std::vector<Stretch> nodes_;
  std::vector<double> sums_;
};

/// The largest of some values and the first item that has it.
struct Peak {
  double value = -std::numeric_limits<double>::infinity();
  /// -1 while nothing above minus infinity was offered.
  Index item = -1;

  void offer(double candidate, Index where) {
    if (candidate > value || (candidate == value && where < item)) *this = {candidate, where};
  }
  /// Collective.
  [[nodiscard]] Peak over(const Team& team) const;
  /// Saves it, or offers a stored one.
  void keep(const Archive& archive);
};

}  // namespace qestim::detail
