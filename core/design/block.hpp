#pragma once

#include <memory>
#include <string_view>

#include "core/design/measurement_family.hpp"
#include "core/limits/probe_region.hpp"
#include "core/model/model.hpp"

namespace qestim::detail {

/// The parts of a design that a point sets, or the derivative of a real function by them. The
/// others are empty. The pulse is a view, as a copy would slow a small system's search.
struct DesignParts {
  StateJet probe;
  std::span<const double> pulse;
  Detector povm;
  /// In a derivative, this stands for `povm`.
  DetectorSlope by_povm = {};
  std::vector<double> values = {};
  /// What `pulse` points into, unless that is the point itself.
  std::vector<double> samples = {};
};

/// How long the design of a point lasts, and the derivatives of that by its variables.
struct PointDuration {
  double value;
  std::vector<LinearLimits::Entry> slopes = {};
};

/// A stretch of the design vector, and the part of a valid design that each of its values means.
/// Every span holds this block's variables alone.
class Block {
 public:
  /// When its part is needed: to make the final state, or only to score that.
  enum class Use { kPropagation, kScoring };

  virtual ~Block() = default;

  /// As in `vary`.
  [[nodiscard]] virtual std::string_view name() const = 0;
  [[nodiscard]] virtual const Domain& domain() const = 0;
  [[nodiscard]] virtual Use use() const { return Use::kPropagation; }

  /// `parts` may point into `variables`.
  virtual void decode(std::span<const double> variables, DesignParts& parts) const = 0;
  virtual void pull_back(std::span<const double> variables, const DesignParts& by_parts,
                         std::span<double> gradient) const = 0;
  /// Leaves `variables` as they are if `design` lacks its part. False if none mean that part.
  virtual bool encode(const Design& design, std::span<double> variables) const = 0;
  /// From the variables of its twin on another number of segments.
  virtual void resample(const Block& /*twin*/, std::span<const double> other,
                        std::span<double> variables) const {
    std::ranges::copy(other, variables.begin());
  }

  /// Whether only some values within its domain's bounds are allowed.
  [[nodiscard]] virtual bool has_limits() const { return false; }
  /// As in Problem. `first` is the place of its variables in the point.
  virtual void confine(std::span<double> /*variables*/, double /*duration*/) const {}
  virtual void linearise(std::span<const double> /*variables*/, int /*first*/,
                         const PointDuration& /*duration*/, LinearLimits& /*limits*/) const {}
};

/// A ket that does not depend on the unknowns.
[[nodiscard]] std::unique_ptr<Block> make_probe_block(std::shared_ptr<const ProbeRegion> region,
                                                      std::size_t unknowns);
[[nodiscard]] std::unique_ptr<Block> make_measurement_block(
    std::unique_ptr<MeasurementFamily> family, Readout readout = {});

/// Every ket of the model; for identical qubits, the symmetric ones.
[[nodiscard]] std::shared_ptr<ProbeRegion> all_probes(const Model& model);

}  // namespace qestim::detail
