#pragma once

#include "core/numerics/types.hpp"

namespace qestim::detail {

/// The final state of one experiment as a function of the unknowns.
class StateFamily {
 public:
  virtual ~StateFamily() = default;

  /// Gives `states` a state for each column of `points`, reusing their memory. Some may be kets
  /// and others not. No state depends on the rest of its batch, bit for bit. Throws InputError,
  /// naming the first point at which the model is not valid.
  virtual void evaluate(const RealMatrix& points, std::vector<StateJet>& states) = 0;

  /// How many points make a batch that is fast and takes little memory.
  [[nodiscard]] virtual Index batch() const = 0;
};

/// Without derivatives a state costs less, and exists also where the model has a cusp.
enum class Derivatives { kWithout, kWith };

}  // namespace qestim::detail
