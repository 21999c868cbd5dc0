#pragma once

#include "core/design/design_problem.hpp"
#include "drivers/job/job_file.hpp"

namespace qestim::benchmarks {

/// A job's pulse, as a problem for the optimisers.
struct ControlJob {
  ControlJob(const std::string& file, const std::vector<std::string>& changes)
      : setup(detail::JobFile(file, changes).setup(0, 1e12)),
        problem(setup.model, setup.solver, objective(setup), varied(setup), setup.design) {}

  detail::Setup setup;
  detail::DesignProblem problem;

 private:
  static detail::ObjectiveOptions objective(const detail::Setup& job) {
    const Index unknowns = std::ssize(job.model.unknowns);
    return {.weight = RealMatrix::Identity(unknowns, unknowns)};
  }

  static detail::VariedParts varied(const detail::Setup& job) {
    detail::VariedParts result;
    result.pulse = true;
    result.bounds = job.bounds;
    return result;
  }
};

}  // namespace qestim::benchmarks
