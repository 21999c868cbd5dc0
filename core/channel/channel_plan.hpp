#pragma once

#include "core/channel/fixed_channel.hpp"
#include "core/solvers/lindblad_solver.hpp"

namespace qestim::detail {

/// With its transpose, 640 MB.
inline constexpr std::size_t kMostChannelNumbers = 40'000'000;
/// A dense multiply-add in those of the sparse kernel, in a product with a few vectors, which waits
/// for memory.
inline constexpr double kApplyingWeight = 0.3;

/// How the matrix of a whole evolution is best built. It follows from counted operations alone.
///
/// A symmetry splits the coordinates into blocks that never mix. Only those are stored, and one
/// propagation yields a column of each. Under a constant generator the columns are taken over a
/// short time, and the blocks are then squared.
struct ChannelPlan {
  enum class Source { kGrid, kOde, kDenseExponentials };

  /// The coordinates of each.
  std::vector<std::vector<Index>> blocks;
  Source source = Source::kGrid;
  /// The states that are propagated, and how many of them at once.
  Index propagations = 0;
  Index at_once = 0;
  int squarings = 0;
  /// The numbers of all blocks, with their derivatives, as they are stored.
  std::size_t numbers = 0;
  ChannelCost cost = {};
};

/// `solver` is that of `model` for the layout of the shot. Nothing if the matrix would not fit.
[[nodiscard]] std::optional<ChannelPlan> plan_channel(const Model& model,
                                                      const SolverOptions& options,
                                                      LindbladSolver& solver, const Shot& shot);

}  // namespace qestim::detail
