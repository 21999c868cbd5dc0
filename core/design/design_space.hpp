#pragma once

#include "core/design/measurement_family.hpp"
#include "core/design/pulse_block.hpp"

namespace qestim::detail {

/// What may vary, and within what.
struct Freedom {
  bool probe = false;
  bool pulse = false;
  bool measurement = false;
  /// One per control operator.
  std::vector<Interval> bounds;
  MeasurementType measurement_type = MeasurementType::kProjective;
  /// The POVM to rotate or combine.
  Povm given_povm;
  /// Of a combination or a general measurement.
  Index outcomes = 0;
};

/// Designs as one real vector: the probe, the pulse and the measurement in turn, each only if it
/// varies. Every point stands for a valid design.
class DesignSpace {
 public:
  /// `fixed` supplies the parts that do not vary.
  DesignSpace(const Model& model, const Freedom& freedom, Design fixed);

  /// Each is null for a part that does not vary.
  [[nodiscard]] const IsometryBlock* probe_block() const { return probe_.get(); }
  [[nodiscard]] const PulseBlock* pulse_block() const { return pulse_.get(); }
  [[nodiscard]] const MeasurementFamily* measurements() const { return measurements_.get(); }
  [[nodiscard]] const Design& fixed() const { return fixed_; }

  [[nodiscard]] std::size_t size() const { return starts_.back(); }
  /// Bounds and scales, without guesses.
  [[nodiscard]] SearchSpace search_space() const;

  /// The stretches of a point or of its gradient; empty for a part that does not vary.
  template <class Number>
  [[nodiscard]] std::span<Number> probe_part(std::span<Number> point) const {
    return part(0, point);
  }
  template <class Number>
  [[nodiscard]] std::span<Number> pulse_part(std::span<Number> point) const {
    return part(1, point);
  }
  template <class Number>
  [[nodiscard]] std::span<Number> measurement_part(std::span<Number> point) const {
    return part(2, point);
  }

  /// Writes those varied parts that `design` has into `point`; a probe must be a ket. False if its
  /// measurement is not of the family, which leaves that part as it was.
  bool encode(const Design& design, std::span<double> point) const;
  /// A point of `other`, which differs from this space in its number of segments alone.
  [[nodiscard]] Point resampled(const DesignSpace& other, std::span<const double> point) const;
  [[nodiscard]] Design decode(std::span<const double> point) const;
  /// The same with the fixed parts left empty.
  [[nodiscard]] Design decode_varied(std::span<const double> point) const;
  /// A probe that does not depend on the unknowns.
  [[nodiscard]] StateJet probe_jet(Matrix state) const;

  /// As in Problem.
  void draw(Random& random, double spread, std::span<const double> first,
            std::span<double> point) const;
  void normalise(std::span<double> point) const;

 private:
  static constexpr std::size_t kParts = 3;

  template <class Number>
  [[nodiscard]] std::span<Number> part(std::size_t k, std::span<Number> point) const {
    return point.subspan(starts_[k], starts_[k + 1] - starts_[k]);
  }

  Design fixed_;
  std::unique_ptr<IsometryBlock> probe_;
  std::unique_ptr<PulseBlock> pulse_;
  std::unique_ptr<MeasurementFamily> measurements_;
  std::array<const Block*, kParts> blocks_{};
  std::array<std::size_t, kParts + 1> starts_{};
};

}  // namespace qestim::detail
