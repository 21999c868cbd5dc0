#pragma once

#include <cstdint>

#include "core/numerics/types.hpp"
#include "core/optimizers/methods.hpp"

namespace qestim::detail {

/// The evolution strategy with covariance matrix adaptation, CMA-ES: Hansen, arXiv:1604.00772.
/// Samples are mean + A z, with z of unit variance. With weights w that fall with the rank of a
/// sample's loss, and a path p that averages sum w z over the episodes,
///   mean += A sum w z,
///   A    *= 1 + c1 (p p' - 1) / 2 + cmu sum w (z z' - 1) / 2,
/// which adapts the covariance A A' without decomposing it (Beyer and Sendhoff, IEEE Trans. Evol.
/// Comput. 21, 746 (2017)). A grows as a whole while a second path is longer than a random walk's.
/// With many variables A is diagonal. The rates for both forms are Akimoto and Hansen's, Evol.
/// Comput. 28, 405 (2020). Samples are mirrored at the bounds, so the mean itself is free.
///
/// Every rank holds the same distribution, and can draw any sample's z again: no point travels.
class CovarianceAdaptation {
 public:
  /// Beyond this a search ends long before it has learnt the correlations.
  static constexpr std::size_t kMostCorrelated = 256;

  CovarianceAdaptation(const SearchSpace& space, std::uint64_t seed, int members);

  [[nodiscard]] static SearchCost cost(const SearchShare& share);

  /// Forgets the past. `width` is the deviation of each variable, in scales.
  void start(std::span<const double> centre, double width);
  void ask(std::int64_t episode, int member, std::span<double> trial);
  /// Ranks the samples of `episode`. Then, for the variables that are `own`, writes sum w z into
  /// the even entries of `moments` and sum w (z^2 - 1) into the odd ones.
  void weigh(std::int64_t episode, std::span<const double> losses, const Shard& own,
             std::span<double> moments);
  /// Takes the moments of all variables.
  void adapt(std::int64_t episode, std::span<const double> moments);
  void keep(const Archive& archive);

 private:
  /// A sum of the steps of the mean that forgets at `rate`, scaled to unit variance.
  struct Path {
    double rate = 0;
    Point entries;
    /// Below 1 while it is young.
    double variance = 0;

    void extend(double length, std::span<const double> step);
    void keep(const Archive& archive);
  };

  [[nodiscard]] bool is_separable() const { return shape_.size() == 0; }
  void draw_noise(std::int64_t episode, int member, std::size_t first, std::span<double> z) const;
  /// mean + A z.
  void displace(std::span<const double> z, std::span<double> point) const;
  void adapt_shape(std::int64_t episode);

  const SearchSpace& space_;
  std::uint64_t seed_;
  /// Of the better half of the samples, and how many equal ones they are worth.
  Point weights_;
  double effective_samples_;
  double path_rate_;
  double sample_rate_;

  Point mean_;
  /// A = diag(widths) shape'. The columns of `shape_` have length 1; it is empty if A is diagonal.
  Point widths_;
  RealMatrix shape_;
  Path size_path_;
  Path shape_path_;

  /// The members that have a weight, the best first.
  std::vector<int> chosen_;
  Point noise_;
};

}  // namespace qestim::detail
