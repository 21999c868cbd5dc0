#pragma once

#include "core/model/model.hpp"

namespace qestim::detail {

/// The depths of the hierarchy that a shot tries in turn, until its state no longer changes. They
/// do not depend on the shot. The first is a guess from the phase that each bath gives in one wait.
class DepthLadder {
 public:
  /// The work grows as its power 3/2.
  static constexpr Index kDeepest = 2000;

  /// `tolerance` is 0 for its default.
  DepthLadder(const Model& model, double tolerance);

  [[nodiscard]] double tolerance() const { return tolerance_; }
  /// One for each bath. Each rung raises all.
  [[nodiscard]] std::vector<Index> depths(int rung) const;
  /// Exact up to some millions.
  [[nodiscard]] double tiers(int rung) const;
  /// Whether so many ranks can hold its state, and take it through in a fair time. The first two
  /// rungs are judged with the rest of the job, before it runs.
  [[nodiscard]] bool fits(int rung, int ranks) const;
  /// Throws the RunError of a state that still changes by `error` at the last rung that fits.
  [[noreturn]] void give_up(int rung, double error) const;

 private:
  double tolerance_;
  std::vector<Index> first_;
  /// The real numbers of one tier, with its derivatives.
  double numbers_;
};

}  // namespace qestim::detail
