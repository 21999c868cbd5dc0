#pragma once

#include "core/steppers/exponential_action.hpp"

// The diagonal of a Hamiltonian turns entry (i, j) of a density matrix by the difference of two
// energies. Where all else in the generator links only entries that turn alike, as dephasing and
// decay do in a clock, that turn commutes with it. It is then applied once and exactly, and the
// series need not follow it.

namespace qestim::detail {

struct RotatingFrame {
  RotatingFrame(const std::vector<Generator::Term>& all, const Layout& layout);

  /// Whether it is worth looking for: in a large state, or one of many qubits.
  [[nodiscard]] static bool suits(const std::vector<Generator::Term>& all, const Layout& layout);

  [[nodiscard]] bool turns() const;

  /// What is left of the generator.
  std::vector<Generator::Term> terms;
  /// For each term, the rate at which it turns each level; empty if that stays in the term.
  std::vector<RealVector> rates;
};

/// Applies the action that `make` gives for the frame's terms, and then the turn.
[[nodiscard]] std::unique_ptr<ExponentialAction> in_rotating_frame(
    RotatingFrame frame, const Layout& layout,
    const std::function<std::unique_ptr<ExponentialAction>(const std::vector<Generator::Term>&)>&
        make);

}  // namespace qestim::detail
