#pragma once

#include <optional>

#include "core/dynamics/propagator.hpp"
#include "core/dynamics/sequence_work.hpp"
#include "core/steppers/faber_cost.hpp"
#include "core/steppers/workload.hpp"

namespace qestim::detail {

/// The size of one shot under a master equation, from bounds and samples alone. Its costs and its
/// time both follow from this.
struct LindbladWork {
  LindbladWork(const Model& model, const SolverOptions& options, const Shot& shot,
               bool with_gradient);

  [[nodiscard]] bool has_controls() const;

  /// The shallowest that can confirm a state under baths.
  std::optional<Hierarchy> hierarchy;
  Generator generator;
  SequenceWork beyond;
  Workload work{};
  /// The summed modulus of each term's coefficients, over the part that is followed step by step.
  std::vector<double> reach;
  /// Of all real matrices of the generator.
  double entries = 0;
  /// Of the whole evolution, where `work` may have only some of its periods.
  double whole_phase = 0;
  bool is_adaptive = false;
  /// Which steppers there are to choose from.
  bool has_matrices = false;
  std::optional<FaberCost> faber;
};

/// `lanes` is how many shots keep their states at once for a gradient.
[[nodiscard]] PropagationCost lindblad_cost(const LindbladWork& shot, const SolverOptions& options,
                                            bool with_gradient, double lanes = 8);

}  // namespace qestim::detail
