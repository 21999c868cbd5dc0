#pragma once

#include <memory>
#include <string_view>

#include "core/design/measurement_family.hpp"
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
  virtual void resample(std::span<const double> other, std::span<double> variables) const {
    std::ranges::copy(other, variables.begin());
  }
};

/// A ket that does not depend on the unknowns.
[[nodiscard]] std::unique_ptr<Block> make_probe_block(Index dimension, std::size_t unknowns);
[[nodiscard]] std::unique_ptr<Block> make_measurement_block(
    std::unique_ptr<MeasurementFamily> family);

}  // namespace qestim::detail
