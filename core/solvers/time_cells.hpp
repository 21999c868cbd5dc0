#pragma once

#include "core/generator/schedule.hpp"
#include "core/model/time_features.hpp"
#include "core/solvers/solver_options.hpp"

namespace qestim::detail {

/// What an ODE solver needs to know of a master equation, found once.
struct Dynamics {
  /// `equation` and `its_generator` must outlive it.
  Dynamics(const Model& equation, const Generator& its_generator, const SolverOptions& options);
  /// For terms that act for `time` in all, between two moments, and may be huge at others.
  void confine_reach(double from, double to, double time);

  const Model& model;
  const Generator& generator;
  double tolerance;
  bool is_check;
  std::vector<Generator::Kick> kicks;
  /// The times of those that do not repeat.
  std::vector<double> breaks;
  Periods periods;
  /// Bounds on the norms of the terms' jets: a row per term, a column per order.
  RealMatrix norms;
  /// About the integral of |g_k| over the whole duration, for each term.
  RealVector reach;
  /// No calm stretch counts as longer. A short wait alone would not show how fast a wave is.
  double longest_calm = HUGE_VAL;
};

/// A span of time in which the amplitudes are constant and the coefficients calm.
struct Cell {
  double begin;
  double end;
  Index segment;
  /// How long a calm stretch is hereabouts.
  double calm_length;
  /// Only for the few roundings of time around a singular point, which are taken in one piece: the
  /// integrals of the coefficients.
  std::vector<double> lump = {};
  /// Those that come at its end.
  std::span<const Generator::Kick> kicks = {};
};

/// Hands out the cells from one time to another. A copy goes on from the same place.
class Cells {
 public:
  /// `dynamics` must outlive it.
  Cells(const Dynamics& dynamics, double from, double to);

  [[nodiscard]] double time() const { return time_; }
  [[nodiscard]] bool is_done() const { return !(time_ < to_); }
  /// The end of the segment that the next cell is in, or `to` if that is sooner.
  [[nodiscard]] double segment_end() const;
  /// Throws RunError at a singular point that cannot be passed within the tolerance.
  [[nodiscard]] Cell next(double longest);

 private:
  [[nodiscard]] double edge_of(Index segment) const;
  void look_ahead();
  /// Returns what the stretch may do to the state, in radians.
  double sample_lump();
  void refuse_hidden_edge() const;

  const Dynamics* dynamics_;
  double time_;
  double to_;
  Index segment_ = 0;
  std::span<const Generator::Kick> kicks_;
  CalmWalk walk_;
  /// The end of the stretch that has been looked at.
  double horizon_;
  std::vector<double> lump_;
};

/// Throws the RunError of an ODE solver that cannot go on.
[[noreturn]] void give_up_near(double time, double tolerance, std::string_view cause);

}  // namespace qestim::detail
