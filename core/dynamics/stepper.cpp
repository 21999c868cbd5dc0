#include "core/dynamics/stepper.hpp"

#include <fmt/core.h>

#include "core/numerics/error.hpp"

namespace qestim::detail {

std::vector<RealTerm> real_terms(const Generator& generator) {
  const Coordinates& coordinates = generator.coordinates();
  std::vector<RealTerm> terms;
  for (const Generator::Term& term : generator.terms()) {
    RealTerm& real = terms.emplace_back(RealTerm{term.control, {}, 0});
    for (const Superoperator& map : term.jet) {
      real.jet.push_back(real_rows(map, coordinates, 0, coordinates.size()));
    }
    real.norm = norm_bound(real.jet[0]);
  }
  return terms;
}

std::vector<RealTerm> term_norms(const Generator& generator) {
  std::vector<RealTerm> terms;
  for (const Generator::Term& term : generator.terms()) {
    terms.push_back({term.control, {}, norm_bound(term.jet[0], generator.coordinates())});
  }
  return terms;
}

double peak_amplitude(std::span<const double> pulse, Index control, Index segments) {
  if (control == Generator::kNoControl) return 1;
  return Eigen::Map<const RealVector>(pulse.data() + control * segments, segments)
      .cwiseAbs()
      .maxCoeff();
}

double phase_bound(const Run& run, std::span<const RealTerm> terms) {
  // Rounding leaves an error of about 1e-16 for every radian.
  constexpr double kMostPhase = 1e10;
  double phase = 0;
  for (std::size_t k = 0; k < terms.size(); ++k) {
    phase += run.schedule->reach()[k] * terms[k].norm *
             peak_amplitude(run.pulse, terms[k].control, run.schedule->segments());
  }
  if (!(phase <= kMostPhase)) {
    throw RunError(fmt::format(
        "the fastest rate times the duration is {:.2g}, and beyond {:.0e} rounding spoils the "
        "result; write the model in a rotating frame, or check its units",
        phase, kMostPhase));
  }
  return phase;
}

}  // namespace qestim::detail
