#pragma once

#include "core/dynamics/magnus.hpp"
#include "core/dynamics/time_cells.hpp"
#include "core/steppers/exponential_action.hpp"

// The adaptive ODE solver. No step reaches beyond a calm cell, so no feature of a coefficient can
// hide between its samples. Within that, the steps are chosen block by block: a block is crossed
// twice, with n and with 2n - 1 steps to each cell, and the difference in the state and in each
// derivative estimates the error. The two numbers share no factor, as otherwise both sets of steps
// could beat with a fast motion in the same way. Only one block is held at a time.
//
// Where the generator is periodic, it forms the map of one period and raises that to a power.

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

/// Whether so many periods take less work as a power of a matrix than one by one.
[[nodiscard]] bool periods_pay(const Layout& layout, double product_cost, double periods);

/// The way of some states from one time to another. A copy goes on in the same way.
class OdeSolver {
 public:
  /// `dynamics`, `engine`, `steps` and `pulse` must outlive it.
  OdeSolver(const Dynamics& dynamics, const OdeEngine& engine, MagnusSteps& steps,
            std::span<const double> pulse, std::vector<RealJet> states, double from, double to);

  [[nodiscard]] bool is_done() const { return cells_.is_done(); }
  [[nodiscard]] double time() const { return cells_.time(); }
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
  struct Block;
  [[nodiscard]] Block lay_out() const;
  void append(const Cell& cell, Index count, bool ends_block, Schedule& schedule,
              Block& block) const;
  /// The error over the error allowed.
  [[nodiscard]] double excess_of(const Block& block, std::span<const RealJet> fine,
                                 std::span<const RealJet> coarse) const;
  /// Bounds on the sum of the norms of a schedule's exponents, for each order.
  [[nodiscard]] RealVector phases_of(const Schedule& schedule, bool timed_only) const;
  void count(double phase, double pieces);

  [[nodiscard]] OdeSolver solved(std::vector<RealJet> states, double from, double to);
  bool skip_periods();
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

  double work_ = 0;
  double phase_ = 0;
  double pieces_ = 0;
  double further_noise_ = 0;
};

}  // namespace qestim::detail
