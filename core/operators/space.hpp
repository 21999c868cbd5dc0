#pragma once

#include <vector>

#include "core/numerics/types.hpp"

namespace qestim::detail {

/// One factor of the Hilbert space. A qubit is a spin of two levels.
struct Site {
  enum class Kind { kSpin, kBoson, kLevels };
  /// What ends the levels of a boson: a cut-off that was given, one that was found, or nature.
  enum class Top { kGiven, kAutomatic, kExact };
  Kind kind;
  Index levels;
  Top top = Top::kGiven;
  /// Above 0, it stands for so many identical qubits, with the levels of their first `blocks`
  /// blocks of total spin.
  Index qubits = 0;
  Index blocks = 1;

  /// How many of the job's sites it is, and the levels that a ket has on it.
  [[nodiscard]] Index width() const { return qubits > 0 ? qubits : 1; }
  [[nodiscard]] Index ket_levels() const { return qubits > 0 ? qubits + 1 : levels; }

  /// Whether the site stands for a mode with more levels than it has.
  [[nodiscard]] bool is_cut_off() const { return kind == Kind::kBoson && top != Top::kExact; }
};

/// Site 0 is the leftmost Kronecker factor.
using Space = std::vector<Site>;

}  // namespace qestim::detail
