#include "core/sequences/gate_map.hpp"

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

}  // namespace

GateMap::GateMap(std::shared_ptr<const Channel> channel, const Layout& layout)
    : channel_(std::move(channel)), layout_(layout) {
  // Products with the operators take about so much for each entry of the state.
  constexpr double kMostEntriesPerRow = 64;
  const Layout tier = layout.with_tiers(1);
  const Superoperator map = gate_superoperator(*channel_, layout.ket, 0);
  if (!layout.ket && entry_estimate(map, tier) > kMostEntriesPerRow * double(tier.size())) {
    by_operators_.emplace(*channel_);
    return;
  }
  for (Index order = 0; order <= layout.unknowns; ++order) {
    matrices_.push_back(
        real_rows(gate_superoperator(*channel_, layout.ket, order), tier, 0, tier.size()));
  }
}

void GateMap::apply(RealJet& state) const {
  const Layout one = layout_.with_tiers(1);
  for (Index tier = 0; by_operators_ && tier < layout_.tiers; ++tier) {
    auto own = tier_of(state, layout_, tier);
    own = one.encode(by_operators_->apply(one.decode(own)));
  }
  if (by_operators_) return;
  image_.setZero(state.rows(), state.cols());
  for_each_entry(matrices_, layout_, [&](Index order, Index row, Index column, double entry) {
    image_(order, row) += entry * state(0, column);
    for (Index a = 1; order == 0 && a < state.rows(); ++a)
      image_(a, row) += entry * state(a, column);
  });
  state.swap(image_);
}

void GateMap::apply_adjoint(RealJet& costate) const {
  const Layout one = layout_.with_tiers(1);
  for (Index tier = 0; by_operators_ && tier < layout_.tiers; ++tier) {
    auto own = tier_of(costate, layout_, tier);
    own = one.encode(by_operators_->apply_adjoint(one.decode(own)));
  }
  if (by_operators_) return;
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
      add_kraus_slopes(operators, input, by_output, slopes);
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
