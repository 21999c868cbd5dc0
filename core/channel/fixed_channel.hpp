#pragma once

#include <optional>

#include "core/dynamics/propagator.hpp"
#include "core/numerics/crew.hpp"

// A search over probes takes every one through the same master equation, which may be quicker as a
// dense matrix. `shot` has the pulse of all, and a probe that is laid out as theirs.

namespace qestim::detail {

/// In multiply-adds of the sparse kernel. A pass takes one state onward or one costate back.
struct ChannelCost {
  double building = 0;
  /// Into how many the building can be cut.
  double pieces = 1;
  double stored_pass = 0;
  double direct_pass = 0;
  /// Of a crew, and of each of its members.
  double shared_bytes = 0;
  double own_bytes = 0;

  [[nodiscard]] bool pays(double passes) const {
    return building < passes * (direct_pass - stored_pass);
  }
};

/// Nothing if there can be no such matrix.
[[nodiscard]] std::optional<ChannelCost> fixed_channel_cost(const Model& model,
                                                            const SolverOptions& options,
                                                            const Shot& shot);

/// A propagator with that matrix; null unless it pays over so many passes. Its probes must not
/// depend on the unknowns, and it finds no gradient by the pulse. `model` must outlive it.
/// The crew's notes tell what share of the building and those passes is done. Collective.
[[nodiscard]] std::unique_ptr<Propagator> make_fixed_channel(const Model& model,
                                                             const SolverOptions& options,
                                                             const Shot& shot, double passes,
                                                             Crew& crew);

}  // namespace qestim::detail
