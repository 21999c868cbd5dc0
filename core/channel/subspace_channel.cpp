#include "core/channel/subspace_channel.hpp"

#include <algorithm>
#include <cmath>

#include "core/channel/channel_plan.hpp"
#include "core/generator/layout.hpp"
#include "core/kernels/panel_kernel.hpp"

namespace qestim::detail {
namespace {

/// The basis matrices that are propagated at once.
constexpr Index kImagesAtOnce = PanelMatrix::kPanelRows;

/// V A V', with V the basis of the subspace.
Matrix in_whole_space(const ProbeRegion& region, const Matrix& own) {
  return region.kets_of(region.kets_of(own).adjoint()).adjoint();
}

class SubspaceChannel final : public Stage {
 public:
  SubspaceChannel(const Model& model, const SolverOptions& options, const Shot& shot,
                  std::shared_ptr<const ProbeRegion> region, Crew& crew, double share_of_work)
      : region_(std::move(region)),
        inner_{region_->size(), 0, false},
        outer_{model.final_dimension(), std::ssize(model.unknowns), false},
        columns_(inner_.size()),
        rows_((1 + outer_.unknowns) * outer_.size()) {
    const std::size_t pieces = PanelMatrix::padded(columns_) / kImagesAtOnce;
    const std::size_t numbers = PanelMatrix::padded(rows_) * PanelMatrix::padded(columns_);
    memory_ = crew.allocate(2 * numbers + pieces);
    transposed_ = memory_.get() + numbers;
    const std::span noises(transposed_ + numbers, pieces);
    std::unique_ptr<Propagator> propagator;
    crew.each([&] { propagator = make_propagator(model, options); });
    crew.share_out(pieces, [&](std::size_t piece) {
      crew.note(share_of_work * static_cast<double>(piece) / static_cast<double>(pieces));
      noises[piece] = add_images(*propagator, shot, static_cast<Index>(piece) * kImagesAtOnce);
    });
    // The coordinates of a state have moduli that sum to no more than its dimension.
    noise_ = static_cast<double>(inner_.dimension) * std::ranges::max(noises);
    crew.each([&] { crew.note(share_of_work); });
  }

  std::vector<StateJet> propagate(std::span<const Shot> shots) override {
    std::vector<RealJet> probes;
    for (const Shot& shot : shots) probes.push_back(inner_.encode_probe(own_part(*shot.probe)));
    std::vector<StateJet> states;
    for (const RealJet& image : apply(onward(), probes, outer_)) {
      states.push_back(outer_.decode(image));
      states.back().noise = noise_;
    }
    return states;
  }

  std::vector<Costate> differentiate(std::span<const Shot> shots, const CostateFunction& costate_of,
                                     std::span<const std::span<double>> /*by_pulses*/) override {
    std::vector<RealJet> finals;
    for (const StateJet& state : propagate(shots)) {
      finals.push_back(outer_.encode(costate_of(finals.size(), state)));
    }
    std::vector<Costate> costates;
    for (const RealJet& image : apply(backward(), finals, inner_)) {
      const StateJet& probe = *shots[costates.size()].probe;
      const Matrix own = inner_.decode_costate(image, own_part(probe)).rho;
      costates.push_back(
          {probe.is_ket() ? region_->kets_of(own) : in_whole_space(*region_, own), {}});
    }
    return costates;
  }

 private:
  [[nodiscard]] PanelMatrix onward() const { return {memory_.get(), rows_, columns_}; }
  [[nodiscard]] PanelMatrix backward() const { return {transposed_, columns_, rows_}; }

  [[nodiscard]] StateJet own_part(const StateJet& probe) const {
    const Matrix half = region_->coordinates_of(probe.rho);
    return {probe.is_ket() ? half : region_->coordinates_of(half.adjoint()), {}};
  }

  /// Returns their error.
  double add_images(Propagator& propagator, const Shot& shot, Index first) const {
    std::vector<StateJet> probes;
    for (Index column = first; column < std::min(inner_.size(), first + kImagesAtOnce); ++column) {
      RealJet unit = RealJet::Zero(1, inner_.size());
      unit(0, column) = 1;
      const Matrix matrix = in_whole_space(*region_, inner_.decode(unit).rho);
      probes.push_back({matrix, {std::size_t(outer_.unknowns), 0 * matrix}});
    }
    std::vector<Shot> shots(probes.size(), shot);
    for (std::size_t k = 0; k < shots.size(); ++k) shots[k].probe = &probes[k];
    double noise = 0;
    for (std::size_t column = first; const StateJet& state : propagator.propagate(shots)) {
      const RealJet image = outer_.encode(state);
      for (std::size_t row = 0; row < rows_; ++row) {
        // Products of smaller entries would be subnormal numbers, which are slow.
        const double entry = std::abs(image.data()[row]) < 1e-150 ? 0 : image.data()[row];
        onward()(row, column) = backward()(column, row) = entry;
      }
      noise = std::max(noise, state.noise);
      ++column;
    }
    return noise;
  }

  static std::vector<RealJet> apply(const PanelMatrix& matrix, const std::vector<RealJet>& jets,
                                    const Layout& layout) {
    std::vector<RealJet> results(jets.size(), RealJet::Zero(1 + layout.unknowns, layout.size()));
    std::vector<const double*> inputs(jets.size());
    std::vector<double*> outputs(jets.size());
    for (std::size_t k = 0; k < jets.size(); ++k) {
      inputs[k] = jets[k].data();
      outputs[k] = results[k].data();
    }
    if (!jets.empty()) matrix.add_products(inputs, outputs);
    return results;
  }

  std::shared_ptr<const ProbeRegion> region_;
  Layout inner_;
  Layout outer_;
  std::size_t columns_;
  std::size_t rows_;
  std::shared_ptr<double> memory_;
  double* transposed_ = nullptr;
  double noise_ = 0;
};

}  // namespace

std::optional<ChannelCost> subspace_channel_cost(const Model& model, const SolverOptions& options,
                                                 const Shot& shot, const ProbeRegion* region,
                                                 double passes) {
  if (region == nullptr || !region->is_subspace() || region->size() < 2) return std::nullopt;
  if (Layout::of(model, *shot.probe).ket || !model.evolves() || model.counts_emission ||
      model.blocks())
    return std::nullopt;
  if (options.backend || options.ranks_per_state > 1) return std::nullopt;
  const double images = std::pow(region->size(), 2);
  const double each = double(1 + model.unknowns.size()) * std::pow(model.final_dimension(), 2);
  if (images * each > double(kMostChannelNumbers)) return std::nullopt;
  const PropagationCost direct = propagation_cost(model, options, shot, false);
  const ChannelCost cost{.building = images * direct.multiply_adds,
                         .pieces = std::ceil(images / kImagesAtOnce),
                         .stored_pass = kApplyingWeight * images * each,
                         .direct_pass = direct.multiply_adds,
                         .shared_bytes = 2 * sizeof(double) * images * each,
                         .own_bytes = direct.bytes + 6 * kImagesAtOnce * sizeof(double) * each};
  if (!cost.pays(passes)) return std::nullopt;
  const std::optional<ChannelCost> whole = fixed_channel_cost(model, options, shot);
  const auto total = [&](const ChannelCost& one) {
    return one.building + passes * one.stored_pass;
  };
  return whole && total(*whole) <= total(cost) ? std::nullopt : std::optional(cost);
}

std::unique_ptr<Propagator> make_stored_channel(const Model& model, const SolverOptions& options,
                                                const Shot& shot,
                                                std::shared_ptr<const ProbeRegion> region,
                                                double passes, Crew& crew) {
  std::optional<ChannelCost> cost;
  if (region) {
    crew.each([&] { cost = subspace_channel_cost(model, options, shot, region.get(), passes); });
  }
  if (!cost) return make_fixed_channel(model, options, shot, passes, crew);
  const double share = cost->building / (cost->building + 2 * passes * cost->stored_pass);
  std::vector<std::unique_ptr<Stage>> stages;
  stages.push_back(
      std::make_unique<SubspaceChannel>(model, options, shot, std::move(region), crew, share));
  return std::make_unique<Propagator>(std::move(stages), &model);
}

}  // namespace qestim::detail
