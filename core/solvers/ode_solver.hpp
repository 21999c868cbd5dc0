#pragma once

#include "core/solvers/magnus.hpp"
#include "core/solvers/time_cells.hpp"
#include "core/steppers/exponential_action.hpp"

// The adaptive ODE solver. No step reaches beyond a calm cell, so no feature of a coefficient can
// hide between its samples. Within that, the steps are chosen block by block: a block is crossed
// twice, with n and with 2n - 1 steps to each cell, and the difference in the state and in each
// derivative estimates the error. The two numbers share no factor, as otherwise both sets of steps
// could beat with a fast motion in the same way. Only one block is held at a time.
//
// Where the generator is periodic, it forms the map of one period and raises that to a power. Where
// a carrier has a calm envelope, the map of period j is a smooth function of j: it forms a few, and
// interpolates the others. Further maps, which the polynomial was not made from, check that.

namespace qestim::detail {

/// What the solver leaves to the steppers.
struct OdeEngine {
  /// Takes each state through a schedule, and returns the multiply-adds of that.
  std::function<double(const Coefficients&, std::span<RealJet>)> apply;
  /// Of one product with the block generator.
  double product_cost;
  /// Whether the map of a period may be held as a matrix.
  bool has_matrices;
  /// A back end whose own solver is to take the calm cells, if any.
  DistributedAction* distributed;
};

/// Whether it pays to form so many maps of a period, rather than to go through `periods` of them.
[[nodiscard]] bool maps_pay(const Layout& layout, double product_cost, double maps, double periods);
/// The maps that are formed for each calm stretch of an envelope.
[[nodiscard]] int maps_per_envelope(double tolerance);

/// The way of some states from one time to another. A copy goes on in the same way.
class OdeSolver {
 public:
  /// `dynamics`, `engine`, `steps` and `pulse` must outlive it.
  OdeSolver(const Dynamics& dynamics, const OdeEngine& engine, MagnusSteps& steps,
            std::span<const double> pulse, std::vector<RealJet> states, double from, double to);

  /// Has the way count as so many times as long as its rounded ends make it.
  void stretch_by(double factor) { stretch_ = factor; }

  [[nodiscard]] bool is_done() const { return cells_.is_done(); }
  [[nodiscard]] double time() const { return cells_.time(); }
  [[nodiscard]] double end() const { return to_; }
  [[nodiscard]] std::vector<RealJet>& states() { return states_; }
  /// The multiply-adds so far, roughly, and the absolute error that they have left by rounding.
  [[nodiscard]] double work() const { return work_; }
  [[nodiscard]] double noise() const;

  /// Goes a little further, by whatever is quickest. Both throw RunError if the tolerance cannot be
  /// met.
  void advance();
  /// Goes one block further, and returns its steps.
  Schedule take_block();

 private:
  /// The multiply-adds that a block may take, so that a run can pause soon.
  static constexpr double kBlockWork = 2e8;

  struct Block {
    /// As they stand after it.
    Cells cells;
    Schedule fine;
    Schedule coarse;
    double longest_step = 0;
    double shortest_calm = HUGE_VAL;
    bool is_stiff = false;
  };

  [[nodiscard]] Block lay_out() const;
  /// Unless `closing_share` is 0, steps of that share of the rest close in on the end.
  void append(const Cell& cell, Index count, double closing_share, Schedule& schedule,
              Block& block) const;
  /// For each order, the error that a block may leave in a state.
  [[nodiscard]] RealMatrix allowed_errors(const Block& block, std::span<const RealJet> states,
                                          double noise_factor = 1) const;
  /// Bounds on the sum of the norms of a schedule's exponents, for each order.
  [[nodiscard]] RealVector phases_of(const Schedule& schedule, bool timed_only) const;
  void count(double phase, double pieces);

  // In ode_periods.cpp.
  [[nodiscard]] OdeSolver map_of_period(double from, double period);
  void pass_periods(const OdeSolver& one, double periods, double end);
  bool skip_periods();
  bool follow_envelope();
  [[nodiscard]] bool interpolate_periods(Index periods);
  // In ode_back_end.cpp.
  void hand_to_back_end();

  const Dynamics* dynamics_;
  const OdeEngine* engine_;
  MagnusSteps* steps_;
  std::span<const double> pulse_;
  std::vector<RealJet> states_;
  Cells cells_;
  double to_;
  /// The share of the whole evolution that it is to cover.
  double share_;
  /// For each order, the size below which an error counts as absolute.
  RealVector floor_;
  /// The length of the coarse steps, and how many of them the next block may have.
  double step_;
  double most_steps_ = 2;
  double blocks_ = 0;
  /// The length that the way is to have, over what rounding has made of it.
  double stretch_ = 1;
  /// For the map of a period: the sum of the errors that its blocks were allowed, for each order.
  bool is_map_ = false;
  RealVector allowed_;
  /// The step that the last map of a period ended with.
  double step_in_period_ = 0;
  /// Up to here an envelope is not worth following.
  double plain_until_ = 0;
  /// The periods that a polynomial may span, as its checks have shown.
  double most_periods_ = HUGE_VAL;

  double work_ = 0;
  double phase_ = 0;
  double pieces_ = 0;
  double further_noise_ = 0;
};

}  // namespace qestim::detail
