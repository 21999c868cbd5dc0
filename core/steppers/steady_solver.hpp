#pragma once

#include <optional>
#include <string>

#include "core/generator/generator.hpp"

namespace qestim::detail {

/// Solves A x = b for A = sum_k c_k L_k + border e t', where e is the first coordinate and t' x the
/// trace of the state. As t' L = 0, A is singular just where the steady state is not unique.
class SteadySolver {
 public:
  virtual ~SteadySolver() = default;

  /// The c_k, and then the border. Returns false if A is plainly singular.
  [[nodiscard]] virtual bool prepare(const RealVector& coefficients) = 0;
  /// To some digits at least; nothing if it has not converged.
  [[nodiscard]] virtual std::optional<RealVector> solve(const RealVector& b,
                                                        bool is_transposed) = 0;
  /// In words, once it is prepared.
  [[nodiscard]] virtual std::string method() const = 0;
};

}  // namespace qestim::detail
