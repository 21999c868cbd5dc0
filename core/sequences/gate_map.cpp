#include "core/sequences/gate_map.hpp"

#include "core/blocks/block_state.hpp"
#include "core/generator/superoperator.hpp"
#include "core/numerics/products.hpp"

namespace qestim::detail {
namespace {

auto tier_of(auto& jet, const Layout& layout, Index tier) {
  return jet.middleCols(tier * layout.tier_size(), layout.tier_size());
}

/// Order 0 is the map, and order 1 + a its derivative by unknown a.
Superoperator gate_superoperator(const Channel& channel, bool on_kets, std::size_t order) {
  Superoperator map;
  for (const SparseJet& op : channel.operators) {
    const SparseMatrix& left = order == 0 ? op.value : op.derivatives[order - 1];
    if (left.nonZeros() == 0) continue;
    map.push_back({on_kets || order > 0 ? 2.0 : 1.0, left, on_kets ? Operator() : op.value});
  }
  return map;
}

/// Calls `visit(order, row, column, entry)` for the matrices of each tier in turn.
void for_each_entry(const std::vector<RealSparseMatrix>& matrices, const Layout& layout,
                    const auto& visit) {
  for (Index first = 0; first < layout.size(); first += layout.tier_size()) {
    for (Index order = 0; order < std::ssize(matrices); ++order) {
      for (Index row = 0; row < matrices[order].rows(); ++row) {
        for (RealSparseMatrix::InnerIterator it(matrices[order], row); it; ++it) {
          visit(order, first + row, first + it.col(), it.value());
        }
      }
    }
  }
}

Channel block_of_channel(const Channel& channel, const SpinBlocks& blocks, Index block) {
  Channel own;
  for (const SparseJet& op : channel.operators) {
    own.operators.push_back({blocks.part_of(op.value, block, block), {}});
    for (const SparseMatrix& slope : op.derivatives) {
      own.operators.back().derivatives.push_back(blocks.part_of(slope, block, block));
    }
  }
  return own;
}

void add_slopes_by_block(std::span<const ArrayJet> operators, const StateJet& input,
                         const Costate& by_output, std::span<ArrayJet> slopes) {
  for (Index block = 0; block < input.blocks->count(); ++block) {
    if (!has_weight(input, block)) continue;
    const std::vector<Index> levels = input.blocks->levels(block);
    std::vector<ArrayJet> own;
    for (const ArrayJet& op : operators) {
      own.push_back({op.rho(levels, levels), {}});
      for (const Matrix& slope : op.drho) own.back().drho.emplace_back(slope(levels, levels));
    }
    std::vector<ArrayJet> by_own = zero_slopes(own);
    add_kraus_slopes(own, block_of(input, block), block_of(by_output, block), by_own);
    for (std::size_t k = 0; k < own.size(); ++k) {
      for (Index order = 0; order <= std::ssize(own[k].drho); ++order) {
        part_of(slopes[k], order)(levels, levels) += part_of(by_own[k], order);
      }
    }
  }
}

}  // namespace

GateMap::GateMap(std::shared_ptr<const Channel> channel, const Layout& layout)
    : channel_(std::move(channel)), layout_(layout) {
  // Products with the operators take about so much for each entry of the state.
  constexpr double kMostEntriesPerRow = 64;
  const Layout tier = layout.with_tiers(1);
  const Superoperator map = gate_superoperator(*channel_, layout.ket, 0);
  if (!layout.ket && entry_estimate(map, tier) > kMostEntriesPerRow * double(tier.size())) {
    if (!layout.blocks) by_operators_.emplace_back(*channel_);
    for (Index block = 0; layout.blocks && block < layout.blocks->count(); ++block) {
      by_operators_.emplace_back(block_of_channel(*channel_, *layout.blocks, block));
    }
    return;
  }
  for (Index order = 0; order <= layout.unknowns; ++order) {
    matrices_.push_back(
        real_rows(gate_superoperator(*channel_, layout.ket, order), tier, 0, tier.size()));
  }
}

void GateMap::apply_operators(RealJet& jet, bool is_adjoint) const {
  const auto image = [&](Index block, const StateJet& state) {
    const ChannelMap& map = by_operators_[block];
    return is_adjoint ? map.apply_adjoint(state) : map.apply_to_density(state);
  };
  const Layout one = layout_.with_tiers(1);
  for (Index tier = 0; tier < layout_.tiers; ++tier) {
    auto own = tier_of(jet, layout_, tier);
    StateJet state = one.decode(own);
    if (!state.blocks) state = image(0, state);
    for (Index block = 0; state.blocks && block < state.blocks->count(); ++block) {
      if (has_weight(state, block)) set_block(image(block, block_of(state, block)), block, state);
    }
    own = one.encode(state);
  }
}

void GateMap::apply(RealJet& state) const {
  if (!by_operators_.empty()) return apply_operators(state, false);
  image_.setZero(state.rows(), state.cols());
  for_each_entry(matrices_, layout_, [&](Index order, Index row, Index column, double entry) {
    image_(order, row) += entry * state(0, column);
    for (Index a = 1; order == 0 && a < state.rows(); ++a)
      image_(a, row) += entry * state(a, column);
  });
  state.swap(image_);
}

void GateMap::apply_adjoint(RealJet& costate) const {
  if (!by_operators_.empty()) return apply_operators(costate, true);
  image_.setZero(costate.rows(), costate.cols());
  for_each_entry(matrices_, layout_, [&](Index order, Index row, Index column, double entry) {
    image_(0, column) += entry * costate(order, row);
    for (Index a = 1; order == 0 && a < costate.rows(); ++a) {
      image_(a, column) += entry * costate(a, row);
    }
  });
  costate.swap(image_);
}

void add_gate_slopes(const Layout& layout, std::span<const ArrayJet> operators,
                     const RealJet& state, const RealJet& costate, std::span<ArrayJet> slopes) {
  const Layout one = layout.with_tiers(1);
  for (Index tier = 0; tier < layout.tiers; ++tier) {
    const StateJet input = one.decode(tier_of(state, layout, tier));
    const Costate by_output = one.decode(tier_of(costate, layout, tier));
    if (!layout.ket) {
      (layout.blocks ? add_slopes_by_block : add_kraus_slopes)(operators, input, by_output, slopes);
      continue;
    }
    slopes[0].rho += times_adjoint(by_output.rho, input.rho);
    for (std::size_t a = 0; a < input.drho.size(); ++a) {
      slopes[0].rho += times_adjoint(by_output.drho[a], input.drho[a]);
      slopes[0].drho[a] += times_adjoint(by_output.drho[a], input.rho);
    }
  }
}

}  // namespace qestim::detail
