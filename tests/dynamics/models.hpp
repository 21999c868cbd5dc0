#pragma once

#include <cstdint>

#include "core/dynamics/propagator.hpp"
#include "tests/model/equation.hpp"

namespace qestim::detail::testing {

/// A random model in which every unknown enters every part.
struct Recipe {
  Index dimension = 3;
  Index unknowns = 2;
  Index segments = 3;
  Index steps = 3;
  double duration = 0.7;
  bool decays = true;
  bool timed = false;
  bool mixed_probe = false;
  std::uint64_t seed = 1;
  /// If positive, operators have nothing further from their diagonal.
  Index band = 0;
};

/// The model with its unknowns at `x`, or at zero if that is empty.
[[nodiscard]] Model random_model(const Recipe& recipe, const RealVector& at = {});
[[nodiscard]] std::vector<double> random_pulse(const Model& model, std::uint32_t member,
                                               double size = 1);
[[nodiscard]] Matrix random_matrix(Index rows, Index columns, std::uint32_t key);
[[nodiscard]] SparseJet linear_jet(const Matrix& value, const std::vector<Matrix>& slopes);

/// H = omega Z / 2 with decay to level 1, a plus probe and the controls X, Y, Z.
[[nodiscard]] Model decaying_qubit(double omega, double gamma, double duration, Index segments);

/// A large spin that is twisted and dephased, so that most of its state is negligible. The probe is
/// a coherent state on the equator, or else a GHZ state.
[[nodiscard]] Model dephased_spin(Index dimension, bool is_ghz);

/// The final density matrix by Runge-Kutta on the master equation, with no code of the product.
/// `frozen` holds the terms in t at the middle of each of the model's steps.
[[nodiscard]] Matrix integrate(const Model& model, std::span<const double> pulse, bool frozen);

[[nodiscard]] StateJet propagate_one(Propagator& propagator, std::span<const double> pulse,
                                     const StateJet& probe);

/// Re Tr(costate' state), summed over the orders that both have.
[[nodiscard]] double pairing(const Costate& costate, const StateJet& state);
/// A fixed random costate of the shape of `state`.
[[nodiscard]] Costate random_costate(const StateJet& state);

}  // namespace qestim::detail::testing
