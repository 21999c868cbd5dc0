#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <vector>

namespace qestim::detail {

class Archive;

/// How far from the first guess the random start number `index` lies. Weak and strong pulses end
/// in different optima, so the starts cover a range.
[[nodiscard]] double start_spread(int index);

/// How many starts of so many lie near the best points of earlier searches, if there are any.
[[nodiscard]] inline int near_starts(int starts) { return (starts + 1) / 2; }

/// About how many evaluations a walk takes to converge.
[[nodiscard]] double walk_episodes(double curved_directions);

/// End points whose losses differ by less are taken for the same optimum or its mirror image.
inline constexpr double kDistinctEnds = 1e-5;
/// Starts that end within this fraction of each other have reached the same value.
inline constexpr double kAgreement = 0.01;
[[nodiscard]] bool agrees(double loss, double best);

/// How far the best value of a search can be trusted.
struct Agreement {
  /// Independent starts, and those of them that reached the best value. 0 if that is not known.
  std::int64_t starts = 0;
  std::int64_t reached = 0;

  /// A basin that so few starts fall into has unseen fellows.
  [[nodiscard]] bool is_rare() const { return reached <= 1 || 40 * reached < starts; }
};

/// Follows the best loss of each of several starts that advance in step, and drops those that
/// will not catch up with the leader. It uses nothing but the losses, so every rank can keep one.
class StartRace {
 public:
  static constexpr int window = 20;
  static constexpr int interval = 5;

  explicit StartRace(int starts);

  /// About how many evaluations fall to the busiest of `ranks` between two rounds, if so many
  /// starts are `running` after the first of those.
  [[nodiscard]] static double evaluations(double running, double from, double to, int ranks);

  /// Takes each start's best loss so far, once per round.
  void record(std::span<const double> best_losses);
  /// The start's latest loss has turned out to be `exact`. Its past gains still hold.
  void rebase(int start, double exact);
  /// Whether this round is one in which starts are judged.
  [[nodiscard]] bool is_judged() const { return rounds_ % interval == 0; }
  /// Clears the flag of each start that is not worth another round.
  void prune(std::vector<char>& running) const;
  /// The fraction that a start has gained lately; infinite until enough rounds have passed.
  [[nodiscard]] double recent_gain(int start, int rounds = window) const;
  void keep(const Archive& archive);

 private:
  [[nodiscard]] double loss(int start, int rounds_ago = 0) const;

  /// Every start's loss in each of the last rounds.
  std::array<std::vector<double>, window + 1> history_;
  std::int64_t rounds_ = 0;
};

}  // namespace qestim::detail
