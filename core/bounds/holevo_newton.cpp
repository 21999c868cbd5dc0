// The Holevo bound is the largest value, over real antisymmetric A with I + iA >= 0, of
//   g(A) = min_Y Tr (I + iA) Z(Y) = min sum_k y_k' (I + i m_k A) y_k,
// where y_k holds mode k = (i, j) of all observables and m_k = (l_i - l_j) / (l_i + l_j). The inner
// problem is one of least squares, and g is concave, so Newton's method with a logarithmic barrier
// finds the maximum. Each g(A) is a lower bound, and its Y gives an upper one.

#include <optional>

#include "core/bounds/estimator_problem.hpp"
#include "core/information/gram_schmidt.hpp"
#include "core/numerics/linalg.hpp"
#include "core/numerics/products.hpp"

namespace qestim::detail {
namespace {

constexpr Complex kImaginaryUnit{0, 1};
constexpr double kWantedGap = 1e-12;
constexpr double kLeastBarrier = 1e-14;
constexpr double kBarrierShrink = 0.02;
constexpr int kMostCentringSteps = 30;

/// The dual function and the barrier log det (I + iA) at one A, each with two derivatives.
struct DualPoint {
  RealVector position;
  Estimators estimators;
  RealVector slope;
  RealMatrix curvature;
  double barrier = 0;
  RealVector barrier_slope;
  RealMatrix barrier_curvature;

  [[nodiscard]] double merit(double weight) const { return estimators.lower + weight * barrier; }
};

class HolevoDual {
 public:
  explicit HolevoDual(const EstimatorProblem& problem)
      : slopes_(problem.slopes()), targets_(problem.targets()), contrasts_(slopes_.rows()) {
    for (Index k = 0; k < contrasts_.size(); ++k) {
      const auto& mode = problem.modes()[k];
      const RealVector& values = problem.frames()[mode.frame].values;
      contrasts_[k] =
          (values[mode.row] - values[mode.column]) / (values[mode.row] + values[mode.column]);
    }
    for (Index b = 0; b < targets_.rows(); ++b) {
      for (Index a = 0; a < b; ++a) pairs_.push_back({a, b});
    }
  }

  [[nodiscard]] Index size() const { return std::ssize(pairs_); }

  /// Nothing outside the domain.
  [[nodiscard]] std::optional<DualPoint> at(const RealVector& position) const {
    if (!position.allFinite()) return std::nullopt;
    Matrix twist = Matrix::Zero(targets_.rows(), targets_.rows());
    for (Index p = 0; p < size(); ++p) {
      twist(pairs_[p][0], pairs_[p][1]) = {0, position[p]};
      twist(pairs_[p][1], pairs_[p][0]) = {0, -position[p]};
    }
    const auto spectrum = hermitian_spectrum(twist);
    if (!(spectrum.values.cwiseAbs().maxCoeff() < 1)) return std::nullopt;
    DualPoint point;
    point.position = position;
    point.estimators.multiplier = twist + Matrix::Identity(twist.rows(), twist.cols());
    if (!minimise(spectrum, point)) return std::nullopt;
    bound_from_above(point.estimators);
    add_barrier(spectrum, point);
    return point;
  }

 private:
  /// In the eigenbasis of iA, and stretched, the cost is a plain norm. Orthogonalising the
  /// constraints there loses half the digits that normal equations would near the boundary.
  bool minimise(const Spectrum<Matrix>& twist, DualPoint& point) const {
    const Index count = targets_.rows();
    const RealMatrix stretch = (1 + (contrasts_ * twist.values.transpose()).array()).rsqrt();
    const Matrix turn = twist.vectors.conjugate();
    GramSchmidt<double> constraints(2 * stretch.size(), targets_.size());
    for (Index b = 0; b < targets_.cols(); ++b) {
      for (Index a = 0; a < count; ++a) {
        const Matrix row = slopes_.col(b).lazyProduct(turn.row(a)).cwiseProduct(stretch);
        if (!constraints.add(real_view(row))) return false;
      }
    }
    const RealVector coordinates =
        constraints.triangle().transpose().triangularView<Eigen::Lower>().solve(
            RealVector(targets_.reshaped()));
    const RealVector least = constraints.basis() * coordinates;
    const Matrix stretched =
        complex_view(least.data(), stretch.rows(), count).cwiseProduct(stretch);
    const Matrix& modes = point.estimators.modes = times_adjoint(stretched, turn);
    point.estimators.lower = coordinates.squaredNorm();

    point.slope.resize(size());
    RealMatrix pulls(least.size(), size());
    for (Index p = 0; p < size(); ++p) {
      const auto [a, b] = pairs_[p];
      const Matrix pull = (kImaginaryUnit * (modes.col(b).lazyProduct(turn.row(a)) -
                                             modes.col(a).lazyProduct(turn.row(b))))
                              .cwiseProduct(contrasts_.asDiagonal() * stretch);
      RealVector free = real_view(pull);
      point.slope[p] = 2 * modes.col(b).dot(contrasts_.cwiseProduct(modes.col(a))).imag();
      constraints.remove_from(free);
      pulls.col(p) = free;
    }
    point.curvature = 2 * adjoint_times(pulls, pulls);
    return true;
  }

  /// Tr Re Z + |Im Z|_1, of observables made unbiased to the last digit.
  void bound_from_above(Estimators& estimators) const {
    Matrix& modes = estimators.modes;
    const Matrix overlaps = adjoint_times(slopes_, modes);
    const Matrix bias = (overlaps.real() - targets_.transpose()).cast<Complex>();
    modes -= times(slopes_, bias);
    const Matrix weighted = contrasts_.asDiagonal() * modes;
    const Matrix moments = adjoint_times(modes, weighted);
    estimators.upper = modes.squaredNorm() +
                       hermitian_spectrum(kImaginaryUnit * moments.imag()).values.cwiseAbs().sum();
  }

  void add_barrier(const Spectrum<Matrix>& twist, DualPoint& point) const {
    const RealVector shifted = 1 + twist.values.array();
    const Matrix scaled = twist.vectors * shifted.cwiseInverse().asDiagonal();
    const Matrix g = times_adjoint(scaled, twist.vectors);
    point.barrier = shifted.array().log().sum();
    point.barrier_slope.resize(size());
    point.barrier_curvature.resize(size(), size());
    for (Index p = 0; p < size(); ++p) {
      const auto [a, b] = pairs_[p];
      point.barrier_slope[p] = 2 * g(a, b).imag();
      for (Index q = 0; q < size(); ++q) {
        const auto [c, d] = pairs_[q];
        point.barrier_curvature(p, q) = 2 * (g(c, a) * g(b, d) - g(d, a) * g(b, c)).real();
      }
    }
  }

  const Matrix& slopes_;
  const RealMatrix& targets_;
  RealVector contrasts_;
  std::vector<std::array<Index, 2>> pairs_;
};

class HolevoAscent {
 public:
  HolevoAscent(const HolevoDual& dual, DualPoint start)
      : dual_(dual), point_(std::move(start)), best_(point_.estimators) {}

  Estimators run() {
    double previous = 0;
    for (double weight = std::min(0.1, gap()); weight > kLeastBarrier && gap() > kWantedGap;
         weight *= kBarrierShrink) {
      // With the old weight in the curvature, the first step follows the central path.
      if (previous > 0) step(weight, previous);
      for (int k = 0; k < kMostCentringSteps && gap() > kWantedGap; ++k) {
        if (!step(weight, weight)) break;
      }
      previous = weight;
    }
    best_.lower = std::min(best_.lower, best_.upper);
    return best_;
  }

 private:
  [[nodiscard]] double gap() const { return best_.upper - best_.lower; }

  /// A damped Newton step. Returns whether another is worth taking.
  bool step(double weight, double curvature_weight) {
    const RealVector slope = point_.slope + weight * point_.barrier_slope;
    const auto curvature =
        symmetric_spectrum(point_.curvature + curvature_weight * point_.barrier_curvature);
    const RealVector parts = curvature.vectors.transpose() * slope;
    const RealVector moves =
        parts.cwiseQuotient(curvature.values.cwiseMax(kRounding / 8 * curvature.values.maxCoeff()));
    const RealVector direction = curvature.vectors * moves;
    const double gain = parts.dot(moves);
    for (int halvings = 0; halvings < 30; ++halvings) {
      const double length = std::ldexp(1.0, -halvings);
      auto next = dual_.at(point_.position + length * direction);
      if (!next) continue;
      keep_if_better(next->estimators);
      if (next->merit(weight) >= point_.merit(weight) + 0.01 * length * gain - kRounding) {
        point_ = std::move(*next);
        return gain > std::max(0.01 * weight, kRounding);
      }
      if (length * gain < kRounding) break;
    }
    return false;
  }

  void keep_if_better(const Estimators& found) {
    if (found.lower > best_.lower) {
      best_.lower = found.lower;
      best_.multiplier = found.multiplier;
    }
    if (found.upper < best_.upper) {
      best_.upper = found.upper;
      best_.modes = found.modes;
    }
  }

  const HolevoDual& dual_;
  DualPoint point_;
  Estimators best_;
};

}  // namespace

Estimators holevo_by_newton(const EstimatorProblem& problem) {
  const HolevoDual dual(problem);
  auto start = dual.at(RealVector::Zero(dual.size()));
  return start ? HolevoAscent(dual, std::move(*start)).run() : Estimators{};
}

}  // namespace qestim::detail
