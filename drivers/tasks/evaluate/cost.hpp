#pragma once

#include "drivers/tasks/evaluate/request.hpp"

namespace qestim::detail {

/// The steps in which a target is sought.
struct TargetScan {
  /// The radians in a unit of time of the fastest motion that matters.
  double rate;
  Index steps;
  /// The first look goes so far, and each further one `kGrowth` times as far.
  double span;
  static constexpr double kGrowth = 16;
  /// The states that may go into fine steps.
  double affordable;
};

/// For a request with a target. `model` may have another duration than the setup's.
[[nodiscard]] TargetScan plan_target_scan(const EvaluateRequest& request, const Setup& setup,
                                          const Model& model, const Pulse& pulse);
/// The largest modulus of each control's amplitudes.
[[nodiscard]] std::vector<double> peak_amplitudes(const Model& model, const Pulse& pulse);

/// What an evaluation takes. It is all zero for one that brings its own state or data.
struct EvaluationCost {
  double bytes = 0;
  /// The seconds of its parts, in the order in which they run.
  double final_state = 0;
  double final_figures = 0;
  double trace = 0;
  double target = 0;
  double step_check = 0;
  /// Before all those, for the members of an ensemble or of `robust`; and the ranks it can use.
  double members = 0;
  double member_ranks = 1;

  [[nodiscard]] double seconds() const {
    return members + final_state + final_figures + trace + target + step_check;
  }
};

/// `checks_cutoff` adds the memory of that check, which follows the task.
[[nodiscard]] EvaluationCost evaluation_cost(const EvaluateRequest& request, const Setup& setup,
                                             bool checks_cutoff);

}  // namespace qestim::detail
