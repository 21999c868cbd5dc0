#pragma once

#include <memory>

namespace qestim::detail {

class Backend;

inline constexpr double kDefaultOdeTolerance = 1e-10;

struct SolverOptions {
  enum class Method { kExponential, kOde };
  Method method = Method::kExponential;
  /// The relative error that the ODE solver may make over the whole evolution; 0 for its default.
  /// Exponentials are taken to rounding accuracy, unless `is_rough`.
  double tolerance = 0;
  /// What holds the states of a Lindblad model, if not this process alone.
  std::shared_ptr<Backend> backend = nullptr;
  /// For estimates of memory: the processes that share each state, and whether they assemble the
  /// generator's whole rows.
  int ranks_per_state = 1;
  bool is_assembled = false;
  /// Whether the user has chosen `method`.
  bool is_method_given = false;
  /// Has the ODE solver take more steps than it otherwise would, even where fewer are within the
  /// tolerance, so that the result can check another.
  bool is_check = false;
  /// A search is only comparing candidates: where that saves time, states and gradients are
  /// computed in single precision. Their error is mostly 1e-6 to 1e-4; `noise` bounds it, and so a
  /// score loses whatever information lies in smaller eigenvalues.
  bool is_rough = false;
  /// Of a large density matrix with banded operators, or in blocks, only the entries are followed
  /// that exceed this share of the largest, or lie near such. 0 follows all.
  double negligible = 1e-14;
};

}  // namespace qestim::detail
