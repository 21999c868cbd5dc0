#include "core/dynamics/engine_stepper.hpp"

#include "core/dynamics/polynomial_engine.hpp"

namespace qestim::detail {

double EngineStepper::cost(const Run& run, const Workload& workload) const {
  std::vector<double> reach = run.schedule->reach();
  for (std::size_t k = 0; k < reach.size(); ++k) {
    reach[k] *= peak_amplitude(run.pulse, generator_.terms()[k].control, run.schedule->segments());
  }
  return survey_.cost(reach, workload.pieces);
}

Engine& EngineStepper::engine() {
  if (engine_ == nullptr) {
    own_engine_ = make_polynomial_engine(generator_.terms(), generator_.coordinates(), alone_);
    engine_ = own_engine_.get();
  }
  return *engine_;
}

RealMatrix EngineStepper::exponents_of(const Run& run) const {
  RealMatrix exponents(generator_.terms().size(), run.schedule->pieces());
  for (Index piece = 0; piece < exponents.cols(); ++piece) {
    for (Index k = 0; k < exponents.rows(); ++k) {
      exponents(k, piece) =
          run.schedule->weights(piece)[k] * run.amplitude(generator_.terms()[k].control, piece);
    }
  }
  return exponents;
}

void EngineStepper::forward(std::span<Run* const> runs) {
  for (Run* run : runs) {
    if (run->schedule->pieces() > 0) engine().forward(exponents_of(*run), run->state);
  }
}

void EngineStepper::differentiate(std::span<Run* const> runs, const Turn& turn) {
  for (Run* run : runs) {
    const RealMatrix by_exponents = engine().differentiate(
        exponents_of(*run), run->state, [&](RealJet&) { turn(*run); }, !run->gradient.empty());
    for (Index piece = 0; piece < by_exponents.cols(); ++piece) {
      for (Index k = 0; k < by_exponents.rows(); ++k) {
        const Index control = generator_.terms()[k].control;
        if (control == Generator::kNoControl) continue;
        run->gradient[run->amplitude_index(control, piece)] +=
            run->schedule->weights(piece)[k] * by_exponents(k, piece);
      }
    }
  }
}

}  // namespace qestim::detail
