#pragma once

#include <cmath>

namespace qestim::detail {

class Archive;

/// How wrong a search's scores in single precision are, from points that were scored both ways.
/// Much of that error is a bias which nearby points share, as of information that lies in
/// eigenvalues below the rounding error. A bias misleads no comparison of two rough scores, so the
/// two are told apart. All errors are relative.
class RoughError {
 public:
  /// Until then, rough scores are of no use.
  void begin() { spread_ = 0; }
  /// Takes both scores of a point that is the best so far by the rough one. Nothing below changes
  /// before `update`.
  void add(double rough, double exact);
  void update();
  void give_up() { spread_ = HUGE_VAL; }

  [[nodiscard]] bool is_usable() const { return std::isfinite(spread_); }
  /// Whether two rough scores that differ by this fraction can be told apart.
  [[nodiscard]] bool resolves(double difference) const;
  /// Whether a rough score can be compared with an exact one.
  [[nodiscard]] bool is_unbiased() const;
  [[nodiscard]] double without_bias(double rough) const { return rough * ratio_; }

  void keep(const Archive& archive);

 private:
  /// The error of a difference.
  double spread_ = HUGE_VAL;
  /// Exact over rough, at the leader.
  double ratio_ = 1;
  /// What `update` has yet to take in. The scores are 0 before the first.
  double fresh_spread_ = 0;
  double last_rough_ = 0;
  double last_exact_ = 0;
};

}  // namespace qestim::detail
