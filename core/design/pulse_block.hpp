#pragma once

#include "core/design/block.hpp"
#include "core/limits/pulse_region.hpp"

namespace qestim::detail {

/// The amplitudes of a pulse as it is sent, or their spline coefficients: in the user's units,
/// operator by operator.
class PulseBlock final : public Block, public Domain {
 public:
  /// The amplitudes of one operator that are worth trying, around `centre` and within `bounds`.
  struct Range {
    Interval bounds;
    double centre;
    /// The size of a change that matters, and of most random pulses.
    double reach;
    /// As far as it takes to cancel the drift, or to match any of its frequencies.
    double wide_reach;
    /// The amplitude that turns the state by a radian in the whole duration.
    double one_radian;

    [[nodiscard]] double within_wide_reach(double amplitude) const {
      return std::clamp(std::clamp(amplitude, centre - wide_reach, centre + wide_reach),
                        bounds.lower, bounds.upper);
    }
  };

  PulseBlock(const Model& model, const std::vector<Interval>& bounds, const Pulse& first,
             const PulseLimits& limits = {});

  [[nodiscard]] std::string_view name() const override { return "control"; }
  [[nodiscard]] const Domain& domain() const override { return *this; }
  void decode(std::span<const double> variables, DesignParts& parts) const override;
  void pull_back(std::span<const double> /*variables*/, const DesignParts& by_parts,
                 std::span<double> gradient) const override {
    region_.pull_back(by_parts.pulse, gradient);
  }
  bool encode(const Design& design, std::span<double> variables) const override {
    if (design.pulse.size() > 0) region_.fit(design.pulse, variables);
    return true;
  }
  void resample(const Block& twin, std::span<const double> other,
                std::span<double> variables) const override;

  [[nodiscard]] bool has_limits() const override { return region_.is_cut(); }
  void confine(std::span<double> variables, double duration) const override {
    region_.confine(variables, duration);
  }
  void linearise(std::span<const double> variables, int first, const PointDuration& duration,
                 LinearLimits& limits) const override {
    region_.linearise(variables, first, duration.value, duration.slopes, limits);
  }

  [[nodiscard]] std::size_t size() const override { return ranges_.size() * region_.columns(); }
  void extend(SearchSpace& space) const override;
  /// Stepped, smooth and rough pulses, weak and strong. Rough ones alone would not do: on many
  /// segments they average out, and every start would be the same.
  void draw(Random& random, double spread, std::span<const double> first,
            std::span<double> variables) const override;
  void normalise(std::span<double> /*variables*/) const override {}

  /// A random shape of at most 1 for each operator.
  [[nodiscard]] Pulse draw_shapes(Random& random, std::size_t columns) const;
  [[nodiscard]] const std::vector<Range>& ranges() const { return ranges_; }

 private:
  std::vector<Range> ranges_;
  PulseRegion region_;
};

/// Moves each amplitude onto the bound that it oversteps.
void clip(std::span<const PulseBlock::Range> ranges, Pulse& pulse);

/// The same pulse on another number of segments, each taking the mean over its stretch of time.
/// Exact where the new segments subdivide the old.
[[nodiscard]] Pulse resample(const Pulse& pulse, Index segments);

}  // namespace qestim::detail
