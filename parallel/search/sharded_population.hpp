#pragma once

#include <cmath>

#include "core/optimizers/population_pace.hpp"
#include "parallel/search/coordinator.hpp"

namespace qestim::detail {

/// What improves the members of a ShardedPopulation. It never loses the best of them.
class PopulationMethod {
 public:
  virtual ~PopulationMethod() = default;

  /// Forgets the past: the members have been drawn anew and scored. Collective.
  virtual void start() = 0;
  /// The work of one episode. Collective.
  virtual void step() = 0;
  /// The episodes that it takes to try a move of every member.
  [[nodiscard]] virtual int episodes_per_sweep() const { return 1; }
  /// Save or restore what it holds beside the members: that which all ranks know, and that of one.
  virtual void keep(const Archive& archive) = 0;
  virtual void keep_member(const Archive& /*archive*/, int /*member*/) {}
};

/// The members of a search without gradients, each on the rank that owns it.
///
/// The search is a series of independent starts. The first holds the guesses and suggestions, and
/// the others are drawn from the whole space. A population can collapse or stall short of an
/// optimum, so it is then rebuilt around its best member; its start ends once that gains little, or
/// as soon as it cannot catch up with an earlier one. Lest one slow start take all the episodes,
/// those in the middle of a long search go to scouting: a start that leads but has slowed down is
/// shelved, and the best such is taken up again afterwards.
class ShardedPopulation {
 public:
  /// Draws and scores the first generation, unless the search is resumed. Collective.
  explicit ShardedPopulation(Coordinator& coordinator);

  [[nodiscard]] Generation& members() { return members_; }
  /// Collective.
  [[nodiscard]] ScoredPoint fetch_best();
  /// Runs the search to its end. Collective.
  [[nodiscard]] SearchResult evolve(PopulationMethod& method);

 private:
  /// What is to become of the present population.
  enum class Fate { kGoesOn, kRebuilt, kShelved, kEnds };

  [[nodiscard]] double best_loss() const;
  void keep(const Archive& archive);
  void draw(int member, Random& random, double spread);
  void draw_first();
  void draw_afresh();
  void rebuild(const ScoredPoint& centre);
  void renew(Fate fate);
  void score_first();
  void turn_exact();
  void turn_exact_in_time();
  [[nodiscard]] HeldPoint held(int member) const;
  void end_shelved_start();
  [[nodiscard]] bool has_shelved_start() const { return shelved_.loss < HUGE_VAL; }
  [[nodiscard]] bool is_scouting() const;
  [[nodiscard]] double share_spent() const;
  [[nodiscard]] Fate fate() const;
  /// How many in a row will have found nothing better, if the present one ends now.
  [[nodiscard]] int fruitless_populations() const;
  [[nodiscard]] int fruitless_starts() const;
  [[nodiscard]] std::string_view ending() const;

  Coordinator& coordinator_;
  Generation members_;
  PopulationPace pace_;
  /// Those whose work is done, whether or not the coordinator has closed the last.
  std::int64_t episodes_ = 0;
  /// The best loss of all earlier starts, and that of this one when it was last rebuilt.
  double best_before_redraw_ = HUGE_VAL;
  double best_before_rebuild_ = HUGE_VAL;
  /// Of this start: all, and the last ones before the present that found nothing better.
  int rebuilds_ = 0;
  int fruitless_rebuilds_ = 0;
  /// How many starts in a row, before this one, have found nothing better.
  int fruitless_before_ = 0;
  /// Suggested pulses with good first values can lure the members off the guess's hill. So the
  /// first start and one near the guess, without them, both scout. This counts down those two.
  int opening_starts_ = 0;
  /// The best member of the start that waits, on every rank.
  ScoredPoint shelved_{{}, HUGE_VAL};
};

}  // namespace qestim::detail
