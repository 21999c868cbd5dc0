#include "core/channel/fixed_channel.hpp"

#include "core/channel/channel_matrix.hpp"
#include "core/numerics/error.hpp"

namespace qestim::detail {
namespace {

class FixedChannel final : public Stage {
 public:
  FixedChannel(const Layout& layout, ChannelMatrix matrix)
      : layout_(layout),
        probe_layout_{layout.dimension, 0, layout.ket, 1, layout.blocks},
        matrix_(std::move(matrix)) {}

  std::vector<StateJet> propagate(std::span<const Shot> shots) override {
    if (shots.empty()) return {};
    std::vector<RealJet> probes;
    for (const Shot& shot : shots) {
      probes.push_back(
          probe_layout_.encode_probe({shot.probe->rho, {}, 0, nullptr, shot.probe->blocks}));
    }
    std::vector<StateJet> states;
    for (const RealJet& image : matrix_.images(probes)) {
      states.push_back(layout_.decode(image));
      states.back().noise = matrix_.noise();
    }
    return states;
  }

  std::vector<Costate> differentiate(std::span<const Shot> shots, const CostateFunction& costate_of,
                                     std::span<const std::span<double>> /*by_pulses*/) override {
    if (shots.empty()) return {};
    std::vector<RealJet> finals;
    for (const StateJet& state : propagate(shots)) {
      finals.push_back(layout_.encode(costate_of(finals.size(), state)));
    }
    std::vector<Costate> costates;
    for (const RealJet& image : matrix_.pull_back(finals)) {
      costates.push_back(probe_layout_.decode_costate(image, *shots[costates.size()].probe));
    }
    return costates;
  }

 private:
  Layout layout_;
  Layout probe_layout_;
  ChannelMatrix matrix_;
};

/// Makes the solver that a plan needs.
std::optional<ChannelPlan> plan_with(std::optional<LindbladSolver>& solver, const Model& model,
                                     const SolverOptions& options, const Shot& shot) {
  // Beyond it, only a model whose blocks are tiny would fit, and such a one is quick anyway.
  constexpr Index kMostCoordinates = 10'000;
  const Layout layout = Layout::of(model, *shot.probe);
  const bool evolves_first =
      model.evolves() && std::holds_alternative<MasterEquation>(model.processes().front());
  if (!evolves_first || model.sequence || model.has_noise() || model.counts_emission ||
      layout.size() > kMostCoordinates)
    return std::nullopt;
  if (options.backend || options.ranks_per_state > 1) return std::nullopt;
  // The reverse iteration sends density matrices through what ends mixed.
  if (layout.ket && model.observed) return std::nullopt;
  try {
    return plan_channel(model, options, solver.emplace(model, options, layout), shot);
  } catch (const RunError&) {
    // Each propagation fails likewise, and the search tells of that.
    return std::nullopt;
  }
}

}  // namespace

std::optional<ChannelCost> fixed_channel_cost(const Model& model, const SolverOptions& options,
                                              const Shot& shot) {
  std::optional<LindbladSolver> solver;
  const std::optional<ChannelPlan> plan = plan_with(solver, model, options, shot);
  return plan ? std::optional(plan->cost) : std::nullopt;
}

std::unique_ptr<Propagator> make_fixed_channel(const Model& model, const SolverOptions& options,
                                               const Shot& shot, double passes, Crew& crew) {
  std::optional<LindbladSolver> solver;
  std::optional<ChannelPlan> plan;
  crew.each([&] { plan = plan_with(solver, model, options, shot); });
  if (!plan || !plan->cost.pays(passes)) return nullptr;
  // Scoring a state takes about as long as its passes.
  const double share =
      plan->cost.building / (plan->cost.building + 2 * passes * plan->cost.stored_pass);
  ChannelMatrix matrix(std::move(*plan), *solver, shot, model.duration, crew, share);
  return make_propagator(model, options,
                         std::make_unique<FixedChannel>(solver->layout(), std::move(matrix)));
}

}  // namespace qestim::detail
