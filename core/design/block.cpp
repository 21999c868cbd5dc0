#include "core/design/block.hpp"

namespace qestim::detail {
namespace {

class ProbeBlock final : public Block {
 public:
  ProbeBlock(std::shared_ptr<const ProbeRegion> region, std::size_t unknowns)
      : region_(std::move(region)),
        kets_(region_->size(), 1),
        zeros_(unknowns, region_->kets_of(Matrix::Zero(region_->size(), 1))) {}

  [[nodiscard]] std::string_view name() const override { return "probe"; }
  [[nodiscard]] const Domain& domain() const override { return kets_; }

  void decode(std::span<const double> variables, DesignParts& parts) const override {
    parts.probe = {region_->kets_of(kets_.decode(variables).q), zeros_};
  }
  void pull_back(std::span<const double> variables, const DesignParts& by_parts,
                 std::span<double> gradient) const override {
    const Matrix by_coordinates = region_->coordinates_of(by_parts.probe.rho);
    pack_complex(pull_back_isometry(kets_.decode(variables), by_coordinates), gradient);
  }
  bool encode(const Design& design, std::span<double> variables) const override {
    if (!design.probe.is_ket()) return design.probe.rho.cols() == 0;
    Matrix coordinates = region_->coordinates_of(design.probe.rho);
    // Of a ket outside the subspace only rounding may be left.
    if (region_->is_subspace() && !(coordinates.norm() > 1e-12)) return true;
    if (region_->is_subspace()) coordinates.normalize();
    pack_complex(coordinates, variables);
    return true;
  }

  [[nodiscard]] bool has_limits() const override { return region_->has_budget(); }
  void confine(std::span<double> variables, double /*duration*/) const override {
    if (!has_limits()) return;
    Vector coordinates = unpack_complex(variables, region_->size(), 1);
    region_->confine(coordinates);
    pack_complex(coordinates, variables);
  }
  void linearise(std::span<const double> variables, int first, const PointDuration& /*duration*/,
                 LinearLimits& limits) const override {
    region_->linearise(unpack_complex(variables, region_->size(), 1), first, limits);
  }

 private:
  std::shared_ptr<const ProbeRegion> region_;
  IsometryDomain kets_;
  std::vector<Matrix> zeros_;
};

class MeasurementBlock final : public Block {
 public:
  MeasurementBlock(std::unique_ptr<MeasurementFamily> family, Readout readout)
      : family_(std::move(family)), readout_(std::move(readout)) {}

  [[nodiscard]] std::string_view name() const override { return "measurement"; }
  [[nodiscard]] const Domain& domain() const override { return family_->domain(); }
  [[nodiscard]] Use use() const override { return Use::kScoring; }

  void decode(std::span<const double> variables, DesignParts& parts) const override {
    parts.povm = family_->decode(variables).with(readout_);
  }
  void pull_back(std::span<const double> variables, const DesignParts& by_parts,
                 std::span<double> gradient) const override {
    if (by_parts.by_povm.weights.size() == 0) {
      std::ranges::fill(gradient, 0);
    } else {
      family_->pull_back(variables, by_parts.by_povm, gradient);
    }
  }
  bool encode(const Design& design, std::span<double> variables) const override {
    if (design.povm.empty()) return true;
    const std::optional<Point> found = family_->encode(design.povm);
    if (found) std::ranges::copy(*found, variables.begin());
    return found.has_value();
  }

 private:
  std::unique_ptr<MeasurementFamily> family_;
  Readout readout_;
};

}  // namespace

std::unique_ptr<Block> make_probe_block(std::shared_ptr<const ProbeRegion> region,
                                        std::size_t unknowns) {
  return std::make_unique<ProbeBlock>(std::move(region), unknowns);
}

std::unique_ptr<Block> make_measurement_block(std::unique_ptr<MeasurementFamily> family,
                                              Readout readout) {
  return std::make_unique<MeasurementBlock>(std::move(family), std::move(readout));
}

std::shared_ptr<ProbeRegion> all_probes(const Model& model) {
  return model.blocks() ? std::make_shared<ProbeRegion>(model.blocks()->basis_of(0))
                        : std::make_shared<ProbeRegion>(model.dimension);
}

}  // namespace qestim::detail
