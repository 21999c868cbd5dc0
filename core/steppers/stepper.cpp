#include "core/steppers/stepper.hpp"

#include <fmt/format.h>

#include "core/numerics/error.hpp"

namespace qestim::detail {

double resolvable(double phase) {
  // Rounding leaves an error of about 1e-16 for every radian.
  constexpr double kMostPhase = 1e10;
  if (!(phase <= kMostPhase)) {
    throw RunError(fmt::format(
        "the fastest rate times the duration is {:.2g}, and beyond {:.0e} rounding spoils the "
        "result; write the model in a rotating frame, or check its units",
        phase, kMostPhase));
  }
  return phase;
}

double phase_bound(const Trajectory& run, std::span<const RealTerm> terms) {
  double phase = 0;
  for (std::size_t k = 0; k < terms.size(); ++k) phase += run.coefficients.reach(k, terms[k].norm);
  return resolvable(phase);
}

}  // namespace qestim::detail
