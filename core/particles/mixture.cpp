#include "core/particles/mixture.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>

#include "core/numerics/cholesky.hpp"

namespace qestim::detail {
namespace {

constexpr std::size_t kMostMixtureParts = 64;
constexpr double kShareOfCube = 0.02;
/// Cuts are tried at the widest gap within each of so many equal shares of the points.
constexpr Index kCutsTried = 8;
/// In nats per point. Halving a comb of modes gains nothing until they stand alone, and halving a
/// normal distribution loses 0.19. This reward for an even cut lies between the two.
constexpr double kEvenCutReward = 0.14;

/// The sums over some points, counted from a centre.
struct PointSums {
  explicit PointSums(Index unknowns)
      : first(RealVector::Zero(unknowns)), second(RealMatrix::Zero(unknowns, unknowns)) {}

  void add(const double* point) {
    ++count;
    for (Index a = 0; a < first.size(); ++a) {
      first[a] += point[a];
      for (Index b = a; b < first.size(); ++b) second(b, a) += point[a] * point[b];
    }
  }

  [[nodiscard]] PointSums without(const PointSums& part) const {
    PointSums rest = *this;
    rest.count -= part.count;
    rest.first -= part.first;
    rest.second -= part.second;
    return rest;
  }

  /// Of the covariance, with `floor` added to its diagonal.
  [[nodiscard]] RealMatrix factor(const RealVector& floor) const {
    RealMatrix lower = second / count;
    for (Index a = 0; a < first.size(); ++a) {
      lower.col(a).tail(first.size() - a) -=
          first.tail(first.size() - a) * (first[a] / (count * count));
      lower(a, a) += floor[a];
    }
    if (!factor_in_place(lower))
      lower = (second.diagonal() / count + floor).cwiseSqrt().asDiagonal();
    return lower;
  }

  double count = 0;
  RealVector first;
  /// The lower triangle.
  RealMatrix second;
};

double log_volume(const RealMatrix& factor) {
  double sum = 0;
  for (const double width : factor.diagonal()) sum += std::log(width);
  return sum;
}

/// Some points of the sample, and the best way to cut them in two.
class SampleCell {
 public:
  explicit SampleCell(RealMatrix points)
      : points_(std::move(points)), mean_(points_.rowwise().mean()), sums_(points_.rows()) {
    const RealMatrix centred = points_.colwise() - mean_;
    for (Index k = 0; k < centred.cols(); ++k) sums_.add(centred.col(k).data());
    // Above the rounding of these sums, and of the cube's coordinates.
    floor_ = (1e-10 / sums_.count) * sums_.second.diagonal().array() + 1e-30;
    factor_ = sums_.factor(floor_);
    for (Index axis = 0; axis < centred.rows(); ++axis) try_cuts(centred, axis);
  }

  [[nodiscard]] double gain() const { return gain_; }
  [[nodiscard]] double count() const { return sums_.count; }
  [[nodiscard]] const RealVector& mean() const { return mean_; }
  [[nodiscard]] const RealMatrix& factor() const { return factor_; }

  [[nodiscard]] SampleCell side(bool is_upper) const {
    const std::span<const Index> order(order_);
    const auto own = is_upper ? order.subspan(cut_) : order.first(cut_);
    RealMatrix points(points_.rows(), own.size());
    for (Index k = 0; k < points.cols(); ++k) points.col(k) = points_.col(own[k]);
    return SampleCell(std::move(points));
  }

 private:
  void try_cuts(const RealMatrix& centred, Index axis) {
    const Index unknowns = centred.rows();
    const Index least = 8 * unknowns;
    const Index places = centred.cols() - 2 * least;
    if (places < kCutsTried) return;
    std::vector<std::pair<double, Index>> sorted(centred.cols());
    for (Index k = 0; k < centred.cols(); ++k) sorted[k] = {centred(axis, k), k};
    std::ranges::sort(sorted);
    const auto gap = [&](Index k) { return sorted[k].first - sorted[k - 1].first; };
    // The numbers of one more part, which fit noise too.
    const double price = double(unknowns * (unknowns + 3)) / 2 + 5;
    PointSums lower(unknowns);
    for (Index trial = 0; trial < kCutsTried; ++trial) {
      Index cut = least + places * trial / kCutsTried;
      for (Index k = cut; k < least + places * (trial + 1) / kCutsTried; ++k) {
        if (gap(k) > gap(cut)) cut = k;
      }
      for (auto k = Index(lower.count); k < cut; ++k)
        lower.add(centred.col(sorted[k].second).data());
      const double share = lower.count / count();
      const double gain =
          count() * (log_volume(factor_) + fit_of(lower) + fit_of(sums_.without(lower)) +
                     kEvenCutReward * std::pow(4 * share * (1 - share), 2)) -
          price;
      if (!(gain > gain_)) continue;
      gain_ = gain;
      cut_ = cut;
      order_.resize(sorted.size());
      std::ranges::transform(sorted, order_.begin(), &std::pair<double, Index>::second);
    }
  }

  /// What these points add to the mean log density, but for a constant.
  [[nodiscard]] double fit_of(const PointSums& side) const {
    const double share = side.count / count();
    return share * (std::log(share) - log_volume(side.factor(floor_)));
  }

  RealMatrix points_;
  RealVector mean_;
  PointSums sums_;
  RealVector floor_;
  RealMatrix factor_;
  double gain_ = 0;
  Index cut_ = 0;
  std::vector<Index> order_;
};

void add_normal_step(Random& random, const RealMatrix& factor, double scale,
                     Eigen::Ref<RealVector>& point) {
  for (Index a = 0; a < point.size(); ++a) {
    const double length = scale * random.normal();
    for (Index b = a; b < point.size(); ++b) point[b] += length * factor(b, a);
  }
}

}  // namespace

NormalMixture::NormalMixture(const RealMatrix& sample) : whitened_(sample.rows()) {
  std::vector<SampleCell> cells{SampleCell(sample)};
  while (cells.size() < kMostMixtureParts) {
    SampleCell& best = *std::ranges::max_element(cells, {}, &SampleCell::gain);
    if (!(best.gain() > 0)) break;
    SampleCell upper = best.side(true);
    best = best.side(false);
    cells.push_back(std::move(upper));
  }
  const auto unknowns = double(sample.rows());
  // A proposal that is too narrow fails worse than one that is too wide.
  const double widening = 1 + 0.15 / std::sqrt(unknowns);
  double so_far = 0;
  for (const SampleCell& cell : cells) {
    const double share = cell.count() / double(sample.cols());
    const RealMatrix factor = widening * cell.factor();
    parts_.push_back({cell.mean(), factor, so_far += share,
                      std::log(share * (1 - kShareOfCube)) - log_volume(factor) -
                          unknowns / 2 * std::log(2 * std::numbers::pi)});
  }
}

const NormalMixture::Part& NormalMixture::pick(Random& random) const {
  const auto found = std::ranges::lower_bound(parts_, random.uniform(), {}, &Part::share);
  return found == parts_.end() ? parts_.back() : *found;
}

void NormalMixture::draw(Random& random, Eigen::Ref<RealVector> point) const {
  if (random.uniform() < kShareOfCube) {
    for (double& coordinate : point) coordinate = random.uniform();
    return;
  }
  const Part& part = pick(random);
  point = part.mean;
  add_normal_step(random, part.factor, 1, point);
}

void NormalMixture::step(Random& random, double scale, Eigen::Ref<RealVector> point) const {
  add_normal_step(random, pick(random).factor, scale, point);
}

double NormalMixture::log_density(const double* point) const {
  constexpr double kBelowRounding = 40;
  double top = std::log(kShareOfCube);
  double sum = 1;
  for (const Part& part : parts_) {
    double height = part.log_height;
    for (Index a = 0; a < whitened_.size() && height > top - kBelowRounding; ++a) {
      double rest = point[a] - part.mean[a];
      for (Index b = 0; b < a; ++b) rest -= part.factor(a, b) * whitened_[b];
      whitened_[a] = rest / part.factor(a, a);
      height -= whitened_[a] * whitened_[a] / 2;
    }
    if (height > top) {
      sum = 1 + sum * std::exp(top - height);
      top = height;
    } else if (height > top - kBelowRounding) {
      sum += std::exp(height - top);
    }
  }
  return top + std::log(sum);
}

}  // namespace qestim::detail
