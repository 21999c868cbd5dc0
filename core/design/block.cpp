#include "core/design/block.hpp"

namespace qestim::detail {
namespace {

class ProbeBlock final : public Block {
 public:
  ProbeBlock(Index dimension, std::size_t unknowns)
      : kets_(dimension, 1), zeros_(unknowns, Matrix::Zero(dimension, 1)) {}

  [[nodiscard]] std::string_view name() const override { return "probe"; }
  [[nodiscard]] const Domain& domain() const override { return kets_; }

  void decode(std::span<const double> variables, DesignParts& parts) const override {
    parts.probe = {kets_.decode(variables).q, zeros_};
  }
  void pull_back(std::span<const double> variables, const DesignParts& by_parts,
                 std::span<double> gradient) const override {
    pack_complex(pull_back_isometry(kets_.decode(variables), by_parts.probe.rho), gradient);
  }
  bool encode(const Design& design, std::span<double> variables) const override {
    if (design.probe.is_ket()) pack_complex(design.probe.rho, variables);
    return design.probe.rho.cols() <= 1;
  }

 private:
  IsometryDomain kets_;
  std::vector<Matrix> zeros_;
};

class MeasurementBlock final : public Block {
 public:
  explicit MeasurementBlock(std::unique_ptr<MeasurementFamily> family)
      : family_(std::move(family)) {}

  [[nodiscard]] std::string_view name() const override { return "measurement"; }
  [[nodiscard]] const Domain& domain() const override { return family_->domain(); }
  [[nodiscard]] Use use() const override { return Use::kScoring; }

  void decode(std::span<const double> variables, DesignParts& parts) const override {
    parts.povm = family_->decode(variables);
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
};

}  // namespace

std::unique_ptr<Block> make_probe_block(Index dimension, std::size_t unknowns) {
  return std::make_unique<ProbeBlock>(dimension, unknowns);
}

std::unique_ptr<Block> make_measurement_block(std::unique_ptr<MeasurementFamily> family) {
  return std::make_unique<MeasurementBlock>(std::move(family));
}

}  // namespace qestim::detail
