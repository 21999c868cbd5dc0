#pragma once

#include <optional>

#include "core/adaptive/mzi.hpp"
#include "core/optimizers/problem.hpp"

namespace qestim::detail {

/// The exact mean, over all 2^N strings of outcomes, of the sharpness of the posterior or of the
/// information gained, under a policy that is fixed beforehand: after outcome y_n the phase moves
/// by -(-1)^y_n steps[n].
///
/// A string's amplitude is linear in the coefficients of prod_n (1 + z_n t). The strings share
/// these along the tree of outcomes, and one matrix product scores a batch of them.
class MziTree {
 public:
  MziTree(const MziProbe& probe, const PhaseRule& prior, MziTarget target, double first_phase);

  /// Reads the first N - 1 steps: the next would follow the last photon.
  [[nodiscard]] double merit(std::span<const double> steps);

 private:
  void branch(Index strings, Index photon, std::span<const double> steps);
  [[nodiscard]] double sharpness_of_batch();
  [[nodiscard]] double information_of_batch();

  Index photons_;
  MziTarget target_;
  double first_phase_;
  /// Whether a string and its complement score the same, so that half of them will do.
  bool mirrored_;
  /// The last outcomes, whose every combination makes a batch.
  Index batch_photons_;
  /// For the sharpness, the one quadratic form of the coefficients; else, for each ket of the
  /// probe, the map from them to the amplitudes at the prior's points.
  std::vector<Matrix> maps_;
  RealVector weights_;

  /// A row per string of the batch: its coefficients, and exp(-i Phi) for its next photon.
  Matrix coefficients_;
  Vector rotors_;
  Vector raised_;
  Matrix images_;
  RealMatrix probabilities_;
};

/// The search for the first N - 1 steps; its loss is minus the merit. The mutual information is
/// integrated on few points, to about four digits.
class MziPolicyProblem final : public Problem {
 public:
  /// `guess` is tried beside steps that shrink as the posterior does.
  MziPolicyProblem(const MziProbe& probe, const PhaseRule& prior, MziTarget target,
                   double first_phase, const std::optional<Point>& guess);

  [[nodiscard]] const SearchSpace& space() const override { return space_; }
  void evaluate(std::span<const std::span<const double>> points, std::span<double> losses,
                std::span<const std::span<double>> gradients) override;
  void draw(Random& random, double spread, std::span<double> point) const override;
  void normalise(std::span<double> /*point*/) const override {}

 private:
  MziTree tree_;
  SearchSpace space_;
};

}  // namespace qestim::detail
