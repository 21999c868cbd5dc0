#pragma once

#include "core/design/block.hpp"
#include "core/model/model.hpp"

namespace qestim::detail {

/// The amplitudes of a pulse as they are: in the user's units, operator by operator.
class PulseBlock final : public Block {
 public:
  /// The amplitudes of one operator that are worth trying: `centre` +- `reach`, within `bounds`.
  struct Range {
    Interval bounds;
    double centre;
    double reach;
  };

  PulseBlock(const Model& model, const std::vector<Interval>& bounds, const Pulse& first);

  [[nodiscard]] std::size_t size() const override { return ranges_.size() * segments_; }
  void extend(SearchSpace& space) const override;
  /// Stepped, smooth and rough pulses, weak and strong. Rough ones alone would not do: on many
  /// segments they average out, and every start would be the same.
  void draw(Random& random, double spread, std::span<const double> first,
            std::span<double> variables) const override;
  void normalise(std::span<double> /*variables*/) const override {}

  [[nodiscard]] const std::vector<Range>& ranges() const { return ranges_; }

 private:
  std::vector<Range> ranges_;
  std::size_t segments_;
};

/// The same pulse on another number of segments, each taking the mean over its stretch of time.
/// Exact where the new segments subdivide the old.
[[nodiscard]] Pulse resample(const Pulse& pulse, Index segments);

[[nodiscard]] inline std::span<const double> amplitudes(const Pulse& pulse) {
  return {pulse.data(), static_cast<std::size_t>(pulse.size())};
}

}  // namespace qestim::detail
