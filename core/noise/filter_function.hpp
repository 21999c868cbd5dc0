#pragma once

#include <optional>

#include "core/solvers/solver_options.hpp"
#include "core/solvers/stage.hpp"

namespace qestim::detail {

class Model;

/// What a pulse lets through, beside the noise and the signal, on equal steps of frequency.
struct FilterFunctions {
  RealVector frequencies;
  /// A column for each field of noise. The filter is 4/d Tr(A' A) for the
  /// integral A of exp(i w t) U' V U. A qubit under V = Z/2 and pi pulses then keeps the coherence
  /// exp(-chi), with chi the integral of spectrum times filter over 2 pi.
  RealMatrix filters;
  RealMatrix spectra;
  /// A column for each unknown: the same power of dH/dx as the laboratory sees it, term by term.
  RealMatrix signals;
};

/// Nothing where it would take more than a moment.
[[nodiscard]] std::optional<FilterFunctions> filter_functions(const Model& model,
                                                              const SolverOptions& solver,
                                                              const Shot& shot);

}  // namespace qestim::detail
