#pragma once

#include "core/design/pulse_block.hpp"
#include "core/design/values_block.hpp"
#include "core/model/movable.hpp"

namespace qestim::detail {

/// What may vary, and within what.
struct VariedParts {
  bool probe = false;
  bool pulse = false;
  bool measurement = false;
  /// One for each of the model's varied values.
  std::vector<ValueRange> values;
  /// One per control operator.
  std::vector<Interval> bounds;
  PulseLimits pulse_limits;
  /// Null for every ket.
  std::shared_ptr<const ProbeRegion> probe_region;
  MeasurementType measurement_type = MeasurementType::kProjective;
  /// The POVM to rotate or combine.
  Detector given_povm;
  /// Of a combination or a general measurement.
  Index outcomes = 0;
  /// What stands behind a varied measurement.
  Readout readout = {};
};

/// The duration in which the fixed pulse, or the weakest that may be chosen, uses up its energy.
[[nodiscard]] double longest_within_energy(const VariedParts& varied, const Pulse& fixed);

/// Designs as one real vector: a block for each part that varies. Every point stands for a valid
/// design, and those that it makes are within the limits.
class DesignSpace {
 public:
  /// A block, and where its variables lie in a point or in its gradient.
  struct Stretch {
    std::unique_ptr<Block> block;
    std::size_t first;
    std::size_t count;

    [[nodiscard]] auto of(auto&& point) const { return std::span(point).subspan(first, count); }
  };

  /// `fixed` supplies the parts that do not vary.
  DesignSpace(const Model& model, VariedParts varied, Design fixed);

  [[nodiscard]] const std::vector<Stretch>& stretches() const { return stretches_; }
  [[nodiscard]] const VariedParts& varied() const { return varied_; }
  [[nodiscard]] const Design& fixed() const { return fixed_; }
  /// Only if the pulse varies.
  [[nodiscard]] const PulseBlock& pulse_block() const { return *pulse_block_; }
  /// Only if values vary. Their variables end a point.
  [[nodiscard]] const ValuesBlock& values_block() const { return *values_block_; }
  [[nodiscard]] std::size_t size() const { return size_; }
  /// Beyond this, a varied duration leaves no pulse within the limit on its energy.
  [[nodiscard]] double longest_duration() const { return longest_duration_; }
  /// Bounds and scales, without guesses.
  [[nodiscard]] SearchSpace search_space() const;

  /// Writes those varied parts that `design` has into `point`. False if no point stands for one of
  /// them, which leaves its block as it was.
  bool encode(const Design& design, std::span<double> point) const;
  /// A point of `other`, which differs from this space in its number of segments alone.
  [[nodiscard]] Point resampled(const DesignSpace& other, std::span<const double> point) const;
  [[nodiscard]] Design decode(std::span<const double> point) const;
  /// The same with the fixed parts left empty.
  [[nodiscard]] Design decode_varied(std::span<const double> point) const;

  /// As in Block, for all blocks of one use.
  [[nodiscard]] DesignParts decode(Block::Use use, std::span<const double> point) const;
  void pull_back(Block::Use use, std::span<const double> point, const DesignParts& by_parts,
                 std::span<double> gradient) const;

  /// As in Problem.
  void draw(Random& random, double spread, std::span<const double> first,
            std::span<double> point) const;
  void normalise(std::span<double> point) const;
  void confine(std::span<double> point) const;
  void linearise(std::span<const double> point, LinearLimits& limits) const;

 private:
  void add(std::unique_ptr<Block> block);
  /// As far as the limits need it; the model's own where the point has none.
  [[nodiscard]] PointDuration duration_of(std::span<const double> point, bool with_slopes) const;

  VariedParts varied_;
  Design fixed_;
  double duration_;
  /// Null unless it follows the values, and the energy is limited.
  std::shared_ptr<MovableArrays> moved_duration_;
  double longest_duration_ = HUGE_VAL;
  std::vector<Stretch> stretches_;
  const PulseBlock* pulse_block_ = nullptr;
  const ValuesBlock* values_block_ = nullptr;
  std::size_t size_ = 0;
};

}  // namespace qestim::detail
