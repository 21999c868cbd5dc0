#pragma once

#include "core/design/block.hpp"

namespace qestim::detail {

/// Where one varied value may go.
struct ValueRange {
  /// Either end may be infinite.
  Interval limits;
  double start;
  /// The size of a change that matters, at the start.
  double reach = 1;

  [[nodiscard]] bool is_bounded() const { return std::isfinite(limits.upper - limits.lower); }
  /// How many such changes lie between two limits; else 0.
  [[nodiscard]] double span() const {
    return is_bounded() ? (limits.upper - limits.lower) / reach : 0;
  }
  /// How far from the start a search without two limits draws its starts: several turns, or to
  /// zero.
  [[nodiscard]] double farthest_draw() const;
};

/// The varied values of a model. A variable is the value itself, unless it may span so many
/// powers of ten that it is better searched by its logarithm.
class ValuesBlock final : public Block, public Domain {
 public:
  explicit ValuesBlock(const std::vector<ValueRange>& ranges);

  [[nodiscard]] std::string_view name() const override { return "values"; }
  [[nodiscard]] const Domain& domain() const override { return *this; }
  void decode(std::span<const double> variables, DesignParts& parts) const override;
  void pull_back(std::span<const double> variables, const DesignParts& by_parts,
                 std::span<double> gradient) const override;
  bool encode(const Design& design, std::span<double> variables) const override;

  [[nodiscard]] std::size_t size() const override { return axes_.size(); }
  void extend(SearchSpace& space) const override;
  void draw(Random& random, double spread, std::span<const double> first,
            std::span<double> variables) const override;
  void normalise(std::span<double> /*variables*/) const override {}

  /// Point `index` of a sequence that covers the ranges evenly. With a `share` below 1 it covers
  /// only so much of each, about the variables as they are.
  void scan(int index, double share, std::span<double> variables) const;
  /// Whether some range is so wide that an even scan would pass over a resonance.
  [[nodiscard]] bool has_vast_range() const;
  /// As `scan`, but such ranges are covered only for some turns about the variables as they are.
  void scan_nearby(int index, std::span<double> variables) const;
  /// Moves each variable a hair's breadth, and off any limit.
  void nudge(std::span<double> variables) const;

 private:
  struct Axis {
    ValueRange range;
    /// Unless it is 0, the value is knee * sinh(variable). Without two limits it is 0, and beyond
    /// the farthest draw the value grows exponentially, so that a far optimum is reached.
    double knee;
    /// Of the variable.
    Interval bounds;
    double scale;

    [[nodiscard]] double variable(double value) const;
    [[nodiscard]] double value(double variable) const;
    /// Of the value by the variable.
    [[nodiscard]] double slope(double variable) const;
    /// By how many farthest draws this lies beyond those from the start; 0 with two limits.
    [[nodiscard]] double beyond(double number) const;
    /// For a `place` from 0 to 1, in one of two ways to cover what is worth trying.
    [[nodiscard]] double anywhere(double place, bool is_wide) const;
    [[nodiscard]] double within(double variable) const;
  };

  [[nodiscard]] double place(int index, std::size_t axis) const;

  std::vector<Axis> axes_;
  std::vector<double> strides_;
};

/// How far one of the model's varied values must move to change it by about a radian, or one of its
/// numbers by about its own size. Only the formulas are evaluated.
[[nodiscard]] double natural_reach(const Model& model, std::size_t value, Interval limits);

}  // namespace qestim::detail
