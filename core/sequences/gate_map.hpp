#pragma once

#include "core/generator/layout.hpp"
#include "core/solvers/channel_stage.hpp"

namespace qestim::detail {

/// A gate or a channel, as it acts on every tier of a state in real coordinates.
class GateMap {
 public:
  /// On kets it must be a gate.
  GateMap(std::shared_ptr<const Channel> channel, const Layout& layout);

  [[nodiscard]] const Channel* channel() const { return channel_.get(); }
  void apply(RealJet& state) const;
  void apply_adjoint(RealJet& costate) const;

 private:
  void apply_operators(RealJet& jet, bool is_adjoint) const;

  std::shared_ptr<const Channel> channel_;
  Layout layout_;
  /// Its matrix on one tier, and the derivatives of that. Where those would be too large, products
  /// with the operators take their place.
  std::vector<RealSparseMatrix> matrices_;
  /// One for each block.
  std::vector<ChannelMap> by_operators_;
  mutable RealJet image_;
};

/// From the state before a gate or channel and the costate after it, adds df/d(its operators).
void add_gate_slopes(const Layout& layout, std::span<const ArrayJet> operators,
                     const RealJet& state, const RealJet& costate, std::span<ArrayJet> slopes);

}  // namespace qestim::detail
