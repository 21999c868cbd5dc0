#pragma once

#include <vector>

#include "core/numerics/random.hpp"
#include "core/numerics/types.hpp"

namespace qestim::detail {

/// A likeness of a sample in the unit cube, for proposing moves. A tree cuts the sample wherever
/// two normal distributions describe it better than one, so each mode, and each bend of a ridge,
/// gets its own. A small share is spread over the whole cube, where it may find what the sample
/// lacks.
class NormalMixture {
 public:
  /// A column for each point; there must be one.
  explicit NormalMixture(const RealMatrix& sample);

  /// It may lie outside the cube.
  void draw(Random& random, Eigen::Ref<RealVector> point) const;
  /// Adds a step with `scale` times the deviations of some part. Its reverse is as likely.
  void step(Random& random, double scale, Eigen::Ref<RealVector> point) const;
  /// At a point of the cube.
  [[nodiscard]] double log_density(const double* point) const;

 private:
  struct Part {
    RealVector mean;
    /// Cholesky's, of the covariance.
    RealMatrix factor;
    /// Of this part and all before it.
    double share;
    double log_height;
  };

  [[nodiscard]] const Part& pick(Random& random) const;

  std::vector<Part> parts_;
  mutable RealVector whitened_;
};

}  // namespace qestim::detail
