#pragma once

#include <functional>
#include <map>
#include <optional>
#include <string>

#include "core/bounds/bounds.hpp"
#include "core/model/model.hpp"

// What qestim.quanestimation needs beyond the engine's own functions: input as explicit arrays, and
// results for input that the engine would refuse as unphysical. The Python side has checked that
// all numbers are finite and all shapes fit.

namespace qestim::detail::compat {

using Matrices = std::vector<Matrix>;

/// Long work calls it often, with its episode and best figure if it has any. It throws to stop.
using Tick = std::function<void(Index episode, double best)>;

// States: compat_states.cpp

/// The message of the InputError that `check` throws; empty if there is none.
[[nodiscard]] std::string fault_of(const std::function<void()>& check);

/// The Hermitian part of a state, with its eigenvalues up to `eps` set to zero if that is given;
/// and whether they held a visible share of the information about some unknown.
[[nodiscard]] std::pair<StateJet, bool> cleaned(StateJet state, std::optional<double> eps);

/// From the outcomes whose probability exceeds `eps`.
[[nodiscard]] RealMatrix measured_information(const StateJet& state, const Detector& povm,
                                              double eps);
/// `slopes` is outcomes x unknowns.
[[nodiscard]] RealMatrix counted_information(const RealVector& probabilities,
                                             const RealMatrix& slopes, double eps);

/// As `bloch_state`, for a vector of any length.
[[nodiscard]] StateJet any_bloch_state(const RealVector& vector, const RealMatrix& slopes);
/// `state` has N + 1 levels, or with `per_spin` 2^N.
[[nodiscard]] double squeezing(const Matrix& state, bool per_spin, bool wineland);
/// The square of Tr sqrt(sqrt(a) b sqrt(a)).
[[nodiscard]] double fidelity(const Matrix& a, const Matrix& b);
/// U M U' for each element, with U the product of exp(i angles[k] L_k) from left to right, L_0 the
/// identity and the rest the generators of su(d).
[[nodiscard]] Povm rotated(Povm povm, const RealVector& angles);

// Dynamics: compat_dynamics.cpp

/// A master equation on the steps between `times`. Lists hold one entry, or one for each step.
struct SteppedEquation {
  RealVector times;
  Matrices hamiltonians;
  Matrices slopes;
  Matrices jumps;
  std::vector<RealVector> rates;
  Matrices controls;
  /// Divides the number of steps.
  Index segments = 1;
};

[[nodiscard]] Model lindblad_model(const SteppedEquation& equation);
/// `slopes[k][a]` is the derivative of operator k by unknown a.
[[nodiscard]] Model kraus_model(const Matrices& operators, const std::vector<Matrices>& slopes);

/// A ket or a density matrix that does not depend on the model's unknowns.
[[nodiscard]] StateJet fixed_probe(const Model& model, const Matrix& state);
/// As a density matrix.
[[nodiscard]] StateJet final_state(const Model& model, const Matrix& probe, const Pulse& pulse);

/// The gradients by the probe and by the pulse of a real function of `final_state`, from its
/// gradient by that state. `probe` is a density matrix.
[[nodiscard]] std::pair<Matrix, Pulse> pull_back(const Model& model, const Matrix& probe,
                                                 const Pulse& pulse, const StateJet& by_state);

using RowMajorMatrix = Eigen::Matrix<Complex, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

/// For each time the state and then its derivatives, all on top of each other.
[[nodiscard]] RowMajorMatrix trajectory(const Model& model, const Matrix& probe, const Pulse& pulse,
                                        const Tick& tick);

/// The final state's second derivative by one unknown, given that of the Hamiltonian.
[[nodiscard]] Matrix second_derivative(SteppedEquation equation, const Matrix& probe,
                                       const Pulse& pulse, std::size_t unknown,
                                       const Matrix& curvature);

}  // namespace qestim::detail::compat
