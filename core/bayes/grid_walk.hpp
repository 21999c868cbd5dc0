#pragma once

#include "core/numerics/team.hpp"

namespace qestim::detail {

/// Visits each of a number of items once, on some rank of a team, and pauses for checkpoints. Each
/// rank saves what it has found as one part; a resumed walk may have any number of ranks.
class GridWalk {
 public:
  /// Who visits the items that a checkpoint has left.
  enum class Deal {
    /// All ranks equally many. Each stored part goes to one rank, which adds it to its own.
    kEvenly,
    /// The rank whose Team::share holds them. Every rank sees every part.
    kByShare,
  };
  /// Saves what this rank has found at the `items`, or takes in what a stored part holds of them.
  using Keep = std::function<void(const Archive&, const std::vector<Stretch>& items)>;

  /// Takes up the walk called `name`, if the checkpoint has one. Collective.
  GridWalk(const Team& team, std::string name, Index count, Deal deal, Keep keep);

  /// `visit` gets up to `batch` items at a time, in rising order, and makes no collective call.
  /// What `earlier` adds of the work before goes into its checkpoints too. Collective.
  void run(Index batch, const std::function<void(Stretch)>& visit,
           const SectionSource& earlier = {});
  /// Gives what this rank has found to a checkpoint.
  void add_part(const SectionSink& sink) const;

 private:
  [[nodiscard]] std::string part_name(int part) const;
  /// Returns the items of all parts.
  std::vector<Stretch> recall_parts(Index count, Deal deal);
  void visit_next(Index batches, Index batch, const std::function<void(Stretch)>& visit);

  const Team& team_;
  std::string name_;
  Keep keep_;
  std::vector<Stretch> visited_;
  /// The next comes last.
  std::vector<Stretch> left_;
  /// For showing progress, in which this rank stands for all: the share of all items that has been
  /// visited, and what each further one of its own adds.
  double done_ = 1;
  double share_of_item_ = 0;
};

/// The items that both have; maybe none.
[[nodiscard]] Stretch overlap(Stretch a, Stretch b);

/// Saves a rank's records, each of which names its item, or appends stored ones.
void keep_records(const Archive& archive, const std::string& name, std::vector<double>& records);
/// The item that a record names. Throws InputError unless it is one of `count`.
[[nodiscard]] Index stored_item(double number, Index count);

}  // namespace qestim::detail
