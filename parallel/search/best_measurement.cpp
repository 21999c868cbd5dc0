#include "parallel/search/best_measurement.hpp"

#include "core/blocks/block_state.hpp"
#include "core/design/design_problem.hpp"
#include "core/design/first_guesses.hpp"
#include "core/design/reverse_iteration.hpp"
#include "core/numerics/linalg.hpp"
#include "parallel/search/search.hpp"

namespace qestim::detail {

Detector best_measurement(const World& world, const StateJet& state, const RealMatrix& weight,
                          std::uint64_t seed, const Readout& readout) {
  if (state.blocks) return best_measurement(world, unpacked(state), weight, seed, readout);
  const Index unknowns = std::ssize(state.drho);
  Detector povm;
  if (unknowns == 1 && readout.is_ideal()) {
    world.together([&] {
      povm = Detector::of_vectors(hermitian_spectrum(sld_costate(state).drho[0]).vectors);
    });
    return povm;
  }
  Model model;
  model.dimension = state.rho.rows();
  model.unknowns.resize(unknowns);
  model.probe = state;
  VariedParts varied;
  varied.measurement = true;
  // A basis may have too few outcomes to tell the unknowns apart.
  varied.measurement_type = MeasurementType::kGeneral;
  varied.outcomes =
      std::min(model.dimension * model.dimension, model.dimension + unknowns * (unknowns + 1) / 2);
  if (!readout.is_ideal()) varied.outcomes = readout.inputs();
  varied.readout = readout;
  std::optional<DesignProblem> problem;
  world.together([&] {
    problem.emplace(model, SolverOptions{}, ObjectiveOptions{&objective_named("cfim"), weight},
                    varied, Design{state, Pulse(0, 1), {}});
    problem->add_guess(first_guesses(problem->designs(), {}, seed).points.front());
  });
  SearchOptions options;
  options.seed = seed;
  return problem->designs().decode(search(world, *problem, options).best).povm;
}

}  // namespace qestim::detail
