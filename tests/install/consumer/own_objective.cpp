// Finds the probe that gives a detector of the excited level the steepest signal.

#include <iostream>

#include "core/bounds/bounds.hpp"
#include "drivers/library/optimize.hpp"

int main(int argc, char** argv) {
  if (argc != 2) {
    std::cerr << "usage: own_objective JOB\n";
    return 2;
  }
  try {
    const qestim::CustomObjective steepest{
        .loss = [](const qestim::StateJet& state) { return -std::norm(state.drho[0](0, 0)); }};
    const qestim::Optimum best = qestim::optimize(argv[1], steepest);
    std::cout.precision(10);
    std::cout << "slope " << std::sqrt(-best.loss) << '\n'
              << "qfi " << qestim::quantum_fisher(best.state)(0, 0) << '\n';
  } catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
  }
}
