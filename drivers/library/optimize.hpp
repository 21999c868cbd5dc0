#pragma once

#include <filesystem>
#include <functional>
#include <map>
#include <string>
#include <vector>

#include "core/numerics/types.hpp"

namespace qestim {

/// A figure of merit of the final state, which is a ket where the model has no noise.
struct CustomObjective {
  /// Lower is better. Searches judge progress by ratios, so it must keep one sign, as a variance
  /// or minus an information does. It is +infinity, never NaN, where it has no value.
  std::function<double(const StateJet&)> loss{};
  /// The matrices g, of the state's shapes, with d loss = sum Re Tr(g' dx) over `rho` and each
  /// `drho`. Without it, the method must be one that needs no gradient: de, pso, cmaes, nm or ddpg.
  std::function<StateJet(const StateJet&)> gradient{};
};

/// The best design found.
struct Optimum {
  /// A ket, or the job's density matrix if nothing did better.
  Matrix probe;
  /// A row per control and a column per segment.
  RealMatrix amplitudes;
  /// What the two lead to.
  StateJet state;
  double loss = 0;
  /// Of the job's own design.
  double initial_loss = 0;
  /// The varied entries of [values]. A number is a list of one.
  std::map<std::string, std::vector<double>> values{};
};

/// Is told if designs could not be evaluated, or if only one start reached the best value.
using WarningSink = std::function<void(const std::string&)>;

/// Minimises `objective` by the job's one task, an `optimize` that varies the probe, the control
/// or values, and names no objective or weight. `changes` are KEY=VALUE, as for --set. It runs in
/// the calling thread and writes no file. Throws InputError, RunError and what `objective` throws.
[[nodiscard]] Optimum optimize(const std::filesystem::path& job, const CustomObjective& objective,
                               const std::vector<std::string>& changes = {},
                               const WarningSink& warn = {});

}  // namespace qestim
