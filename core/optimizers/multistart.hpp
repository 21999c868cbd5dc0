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

/// Follows the best loss of each of several starts that advance in step, and drops those that
/// will not catch up with the leader. It uses nothing but the losses, so every rank can keep one.
class StartRace {
 public:
  explicit StartRace(int starts);

  /// Takes each start's best loss so far, once per round.
  void record(std::span<const double> best_losses);
  /// Clears the flag of each start that is not worth another round.
  void prune(std::vector<char>& running) const;
  /// The fraction that a start has gained lately; infinite until enough rounds have passed.
  [[nodiscard]] double recent_gain(int start) const;
  void keep(const Archive& archive);

 private:
  static constexpr int window = 20;

  [[nodiscard]] double loss(int start, int rounds_ago = 0) const;

  std::vector<std::array<double, window + 1>> history_;
  std::int64_t rounds_ = 0;
};

}  // namespace qestim::detail
