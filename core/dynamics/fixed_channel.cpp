#include <algorithm>
#include <array>

#include "core/dynamics/lindblad_stage.hpp"
#include "core/kernels/panel_kernel.hpp"

namespace qestim::detail {
namespace {

/// The matrix that takes a probe's coordinates to those of the final state and its derivatives.
class ChannelMatrix {
 public:
  ChannelMatrix(const Layout& layout, const MatrixJet& transfer, double rounding)
      : layout_(layout),
        probe_layout_{layout.dimension, 0, layout.ket},
        orders_(1 + layout.unknowns),
        matrix_(layout.size() * orders_, layout.size()),
        transpose_(layout.size(), layout.size() * orders_),
        rounding_(rounding) {
    for (Index order = 0; order < orders_; ++order) {
      for (Index column = 0; column < layout.size(); ++column) {
        for (Index row = 0; row < layout.size(); ++row) {
          matrix_(row * orders_ + order, column) = transfer[order](row, column);
          transpose_(column, row * orders_ + order) = transfer[order](row, column);
        }
      }
    }
  }

  [[nodiscard]] std::vector<StateJet> apply(std::span<const Shot> shots) const {
    std::vector<RealJet> probes;
    for (const Shot& shot : shots) {
      probes.push_back(probe_layout_.encode_probe({shot.probe->rho, {}}));
    }
    std::vector<StateJet> states;
    for (const RealJet& image : images(matrix_, probes, orders_)) {
      states.push_back(layout_.decode(image));
      states.back().noise = rounding_;
    }
    return states;
  }

  [[nodiscard]] std::vector<Costate> differentiate(std::span<const Shot> shots,
                                                   const CostateFunction& costate_of) const {
    std::vector<RealJet> finals;
    for (const StateJet& state : apply(shots)) {
      finals.push_back(layout_.encode(costate_of(finals.size(), state)));
    }
    std::vector<Costate> costates;
    for (const RealJet& image : images(transpose_, finals, 1)) {
      costates.push_back(probe_layout_.decode_costate(image, *shots[costates.size()].probe));
    }
    return costates;
  }

 private:
  [[nodiscard]] std::vector<RealJet> images(const PanelMatrix& matrix,
                                            const std::vector<RealJet>& jets, Index orders) const {
    std::vector<RealJet> results(jets.size(), RealJet::Zero(orders, layout_.size()));
    std::vector<const double*> inputs;
    std::vector<double*> outputs;
    for (std::size_t i = 0; i < jets.size(); ++i) {
      inputs.push_back(jets[i].data());
      outputs.push_back(results[i].data());
    }
    matrix.multiply(inputs, outputs);
    return results;
  }

  Layout layout_;
  Layout probe_layout_;
  Index orders_;
  PanelMatrix matrix_;
  PanelMatrix transpose_;
  double rounding_;
};

class FixedChannel final : public TimedStage {
 public:
  FixedChannel(const Model& model, const SolverOptions& options, Pulse pulse)
      : model_(model), pulse_(std::move(pulse)), direct_(model, options) {}

  std::vector<StateJet> propagate(std::span<const Shot> shots) override {
    std::vector<StateJet> states;
    for_each_kind(shots, [&](std::span<const Shot> alike, const ChannelMatrix* matrix) {
      std::ranges::move(matrix != nullptr ? matrix->apply(alike) : direct_.propagate(alike),
                        std::back_inserter(states));
    });
    return states;
  }

  std::vector<Costate> differentiate(std::span<const Shot> shots, const CostateFunction& costate_of,
                                     std::span<const std::span<double>> pulse_gradients) override {
    const bool by_pulse = !std::ranges::all_of(pulse_gradients, &std::span<double>::empty);
    if (by_pulse) return direct_.differentiate(shots, costate_of, pulse_gradients);
    std::vector<Costate> costates;
    const auto shifted = [&](std::size_t i, const StateJet& state) {
      return costate_of(costates.size() + i, state);
    };
    for_each_kind(shots, [&](std::span<const Shot> alike, const ChannelMatrix* matrix) {
      std::ranges::move(matrix != nullptr ? matrix->differentiate(alike, shifted)
                                          : direct_.differentiate(alike, shifted, {}),
                        std::back_inserter(costates));
    });
    for (Costate& costate : costates) costate.drho.clear();
    return costates;
  }

  Leg advance(const Shot& shot, double from, double to, bool may_stop) override {
    return direct_.advance(shot, from, to, may_stop);
  }

 private:
  /// Visits neighbouring shots that take the same layout, with their matrix if there is one.
  template <class Visit>
  void for_each_kind(std::span<const Shot> shots, const Visit& visit) {
    const auto stays_ket = [&](const Shot& shot) { return Layout::of(model_, *shot.probe).ket; };
    while (!shots.empty()) {
      const bool ket = stays_ket(shots[0]);
      const std::size_t count = std::ranges::find(shots, !ket, stays_ket) - shots.begin();
      auto& matrix = matrices_[ket ? 1 : 0];
      if (!matrix) matrix = compute(direct_.solver_for(*shots[0].probe));
      visit(shots.first(count), matrix->get());
      shots = shots.subspan(count);
    }
  }

  /// Null where the matrix would not fit or not pay.
  [[nodiscard]] std::unique_ptr<ChannelMatrix> compute(LindbladSolver& solver) const {
    constexpr double kShotsOfASearch = 2000;
    const auto found = solver.transfer(amplitudes(pulse_), kShotsOfASearch);
    if (!found) return nullptr;
    return std::make_unique<ChannelMatrix>(solver.layout(), found->first, found->second);
  }

  const Model& model_;
  Pulse pulse_;
  LindbladStage direct_;
  /// For density matrices and for kets; empty until first asked for.
  std::array<std::optional<std::unique_ptr<ChannelMatrix>>, 2> matrices_;
};

}  // namespace

std::unique_ptr<Stage> make_stored_lindblad_stage(const Model& model, const SolverOptions& options,
                                                  const Pulse& pulse) {
  return std::make_unique<FixedChannel>(model, options, pulse);
}

}  // namespace qestim::detail
