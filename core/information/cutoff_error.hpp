#pragma once

#include <optional>

#include "core/dynamics/propagator.hpp"
#include "core/operators/space.hpp"

// What it costs in accuracy that bosons keep only their lowest levels. It is measured by running
// the experiment again with more of them, which tests the probe, the operators and the evolution
// alike, and does not depend on when the state is looked at.

namespace qestim::detail {

/// A relative error above this is worth a warning.
inline constexpr double kLargeCutoffError = 1e-6;

/// An experiment, with one choice of levels.
struct SizedExperiment {
  Space space;
  Model model;
  /// Empty unless the measurement is to be tested too.
  Detector povm;
};

struct CutoffError {
  /// Relative: of the Fisher matrices at the end, or the weight that is misplaced on the way.
  double error = 0;
  /// Per site, the largest weight that the state or a derivative has beyond the top level, or at it
  /// where there is no wider experiment.
  std::vector<double> weights;
  /// Whether the model could not lead past the top, whatever its numbers.
  bool is_closed = false;
};

/// The space of `own` with more levels on these sites; nothing if even two more cost too much.
[[nodiscard]] std::optional<Space> wider_space(const SizedExperiment& own,
                                               const std::vector<std::size_t>& sites);

/// The multiply-adds of one state and its Fisher matrix, the same at any number of ranks.
[[nodiscard]] double experiment_work(const Model& model, const SolverOptions& solver,
                                     const Pulse& pulse);

/// Without `wider`, the error is judged from the weight on the guessed edges of `sites`. `pause` is
/// called about every second of a long computation, and may throw.
[[nodiscard]] CutoffError estimate_cutoff_error(const SizedExperiment& own,
                                                const std::optional<SizedExperiment>& wider,
                                                const std::vector<std::size_t>& sites,
                                                const Pulse& pulse, const SolverOptions& solver,
                                                const std::function<void()>& pause);

}  // namespace qestim::detail
