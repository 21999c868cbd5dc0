#pragma once

#include "core/optimizers/local_search.hpp"
#include "core/optimizers/methods.hpp"

namespace qestim::detail {

/// Limited-memory BFGS inside bounds, by two-metric projection (Bertsekas, 1982): variables that
/// press on a bound are held there, the rest follow the quasi-Newton direction, and Armijo's rule
/// backtracks along the projected path. It minimises sign(loss) log|loss| over variables divided
/// by their scale, so no quantity below has a unit.
///
/// Other limits are held in the same way. The walk then slides along those that it presses on,
/// learns the curvature of the Lagrangian, and settles each trial back onto them.
class Lbfgs final : public LocalSearch {
 public:
  Lbfgs(const Problem& problem, const SearchOptions& options, Point start, Nudges nudges);

  [[nodiscard]] std::span<const double> ask() const override { return state_.trial; }
  Status tell(double loss, std::span<const double> gradient) override;
  void rebase() override;
  void keep(const Archive& archive) override;

  [[nodiscard]] static SearchCost cost(const SearchShare& share);

 private:
  /// How many steps it remembers.
  [[nodiscard]] static int memory(std::size_t variables);

  /// A step, and the change of the slope over it.
  struct Pair {
    Point s;
    Point y;
    double sy = 0;
    double yy = 0;
  };

  struct State {
    Point point;
    double loss = 0;
    Point slope;
    bool started = false;
    /// Whether `trial` is `point`, to be scored anew.
    bool is_rebasing = false;
    /// Oldest first; only the first `remembered` count.
    std::vector<Pair> pairs;
    int remembered = 0;
    /// The inverse curvature along the last step.
    double metric = 0;
    /// 0 for a variable that is held at a bound, else 1.
    Point free;
    /// With other limits: the multiplier of each row, and their part of the Lagrangian's slope.
    Point forces;
    Point pull;
    Point direction;
    double step = 1;
    /// Whether the direction is the last resort before giving up.
    bool steepest = true;
    Point trial;
    /// The change that the slope promises at `trial`.
    double promised = 0;
    RecentLosses recent;
    Nudges nudges;
  };

  Status begin(double loss, std::span<const double> gradient);
  Status resume(double loss, std::span<const double> gradient);
  Status accept(double loss, std::span<const double> gradient, double change);
  Status accept_along_limits(double loss);
  bool remember_step();
  /// Takes the spare pair, unless it shows no curvature.
  bool remember(Pair& pair);
  void hold_pressed_variables();
  [[nodiscard]] HeldLimits hold_pressed_limits(double metric);
  /// Multiplies the direction by the inverse curvature.
  void bend_direction();
  void aim();
  void aim_along(const HeldLimits& held);
  void aim_steepest_along_limits(double least_move);
  void aim_steepest(double least_move);
  Status propose();

  const Problem& problem_;
  const SearchSpace& space_;
  double tolerance_;
  State state_;
  Point new_slope_;
  std::vector<double> weights_;
  std::vector<std::size_t> newly_held_;
};

}  // namespace qestim::detail
