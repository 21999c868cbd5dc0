// A primal-dual interior-point method. With the slack S = F_0 + sum_i y_i F_i and a multiplier X,
// it follows X S = mu towards mu = 0 while it brings Tr F_i X to c_i. S and X stay positive.
// The direction is that of Helmberg, Rendl, Vanderbei and Wolkowicz, SIAM J. Optim. 6, 342 (1996),
// with Mehrotra's corrector and the step lengths of Toh, Todd and Tutuncu, Optim. Methods Softw.
// 11, 545 (1999).

#include "core/bounds/sdp.hpp"

#include <algorithm>
#include <cmath>

#include "core/information/gram_schmidt.hpp"
#include "core/numerics/cholesky.hpp"
#include "core/numerics/linalg.hpp"
#include "core/numerics/products.hpp"

namespace qestim::detail {
namespace {

/// A matrix for each block.
using BlockMatrices = std::vector<Matrix>;

Matrix mean_with_adjoint(const Matrix& matrix) { return 0.5 * (matrix + matrix.adjoint()); }

double trace_of_product(const Matrix& a, const Matrix& hermitian) {
  return real_view(a).dot(real_view(hermitian));
}

/// The t, up to `most`, at which L L' + t `change` stops being positive in some block.
double room_along(const BlockMatrices& inverse_factors, const BlockMatrices& change, double most) {
  RealVector values;
  for (std::size_t k = 0; k < change.size(); ++k) {
    const Matrix& factor = inverse_factors[k];
    diagonalise_quickly(times_adjoint(times(factor, change[k]), factor), values, nullptr);
    if (values[0] * most < -1) most = -1 / values[0];
  }
  return most;
}

}  // namespace

class Sdp::InteriorPoint {
 public:
  explicit InteriorPoint(const Sdp& sdp)
      : blocks_(sdp.blocks_),
        costs_(RealVector::Map(sdp.costs_.data(), std::ssize(sdp.costs_))),
        point_(RealVector::Map(sdp.starts_.data(), costs_.size())),
        reach_(RealVector::Zero(costs_.size())) {
    for (const Block& block : blocks_) {
      rows_ += static_cast<double>(block.size);
      multipliers_.emplace_back(Matrix::Identity(block.size, block.size));
      constants_.emplace_back(Matrix::Zero(block.size, block.size));
      accumulate(block.constant, 1, constants_.back());
      for (Index i = 0; i < std::ssize(block.slopes); ++i) {
        for (const Entry& entry : block.slopes[i]) reach_[i] += std::norm(entry.value);
      }
    }
    for (double& reach : reach_) reach = reach > 0 ? 1 / std::sqrt(2 * reach) : 0;
  }

  SdpSolution solve() {
    constexpr int kMostSteps = 100;
    constexpr double kWantedGap = 1e-10;
    SdpSolution best{point_, -HUGE_VAL, HUGE_VAL, {}};
    for (int step = 0; step < kMostSteps && factor_blocks(); ++step) {
      const double upper = costs_.dot(point_);
      const double lower = lower_bound(upper);
      const double least_gap = best.upper - best.lower;
      if (upper - lower < least_gap) best = {point_, lower, upper, multipliers_};
      if (upper - lower <= kWantedGap * std::abs(upper)) break;
      // Once rounding leaves far more of a gap than X S does, further steps gain nothing.
      if (mu_ * rows_ < least_gap / 1e3 && step > 0) break;
      if (!factor_schur_complement() || !advance()) break;
    }
    return best;
  }

 private:
  struct Direction {
    RealVector point;
    BlockMatrices slacks;
    BlockMatrices multipliers;
  };

  static void accumulate(const Half& half, double weight, Matrix& sum) {
    for (const auto& [row, column, value] : half) {
      sum(row, column) += weight * value;
      sum(column, row) += weight * std::conj(value);
    }
  }

  /// Tr F H for a Hermitian H, of which `at(row, column)` gives the lower triangle.
  template <class Entries>
  static double trace_with(const Half& half, const Entries& at) {
    double sum = 0;
    for (const auto& [row, column, value] : half) {
      const Complex other = at(row, column);
      sum += value.real() * other.real() + value.imag() * other.imag();
    }
    return 2 * sum;
  }

  /// sum_i y_i F_i.
  [[nodiscard]] BlockMatrices combination(const RealVector& y) const {
    BlockMatrices sums;
    for (const Block& block : blocks_) {
      Matrix& sum = sums.emplace_back(Matrix::Zero(block.size, block.size));
      for (Index i = 0; i < std::ssize(block.slopes); ++i) accumulate(block.slopes[i], y[i], sum);
    }
    return sums;
  }

  /// Tr F_i H for each i.
  [[nodiscard]] RealVector traces(const BlockMatrices& hermitian) const {
    RealVector sums = RealVector::Zero(costs_.size());
    for (std::size_t k = 0; k < blocks_.size(); ++k) {
      const std::vector<Half>& slopes = blocks_[k].slopes;
      for (Index i = 0; i < std::ssize(slopes); ++i) sums[i] += trace_with(slopes[i], hermitian[k]);
    }
    return sums;
  }

  /// False where a slack or a multiplier is not positive definite.
  bool factor_blocks() {
    slacks_ = combination(point_);
    slack_factors_.clear();
    multiplier_factors_.clear();
    inverses_.clear();
    mu_ = 0;
    for (std::size_t k = 0; k < blocks_.size(); ++k) {
      slacks_[k] += constants_[k];
      std::optional<Matrix> of_slack = inverse_cholesky_factor(slacks_[k]);
      std::optional<Matrix> of_multiplier = inverse_cholesky_factor(multipliers_[k]);
      if (!of_slack || !of_multiplier) return false;
      inverses_.push_back(mean_with_adjoint(adjoint_times(*of_slack, *of_slack)));
      slack_factors_.push_back(std::move(*of_slack));
      multiplier_factors_.push_back(std::move(*of_multiplier));
      mu_ += trace_of_product(slacks_[k], multipliers_[k]) / rows_;
    }
    residuals_ = costs_ - traces(multipliers_);
    return true;
  }

  /// For a positive X, c.y >= -Tr F_0 X + sum_i y_i (c_i - Tr F_i X) at any feasible y. The last
  /// sum is taken at its worst for an optimum that is within reach of the point.
  [[nodiscard]] double lower_bound(double upper) const {
    double lower = 0;
    for (std::size_t k = 0; k < blocks_.size(); ++k) {
      lower -= trace_of_product(constants_[k], multipliers_[k]);
    }
    return std::min(lower, upper) - residuals_.cwiseAbs().dot(point_.cwiseAbs() + reach_);
  }

  /// A and B with X F S^-1 + S^-1 F X = A B' + B A', of two columns for each column that E has.
  [[nodiscard]] std::pair<Matrix, Matrix> thin_factors(std::size_t k, const Half& half) const {
    const Index n = blocks_[k].size;
    std::vector<Index> places(n, -1);
    Index width = 0;
    for (const Entry& entry : half) {
      if (places[entry.column] < 0) places[entry.column] = 2 * width++;
    }
    Matrix a = Matrix::Zero(n, 2 * width);
    Matrix b(n, 2 * width);
    for (const auto& [row, column, value] : half) {
      a.col(places[column]) += value * multipliers_[k].col(row);
      a.col(places[column] + 1) += value * inverses_[k].col(row);
    }
    for (Index column = 0; column < n; ++column) {
      if (places[column] < 0) continue;
      b.col(places[column]) = inverses_[k].col(column);
      b.col(places[column] + 1) = multipliers_[k].col(column);
    }
    return {std::move(a), std::move(b)};
  }

  /// Adds a block's part of M_ij = Re Tr F_i X F_j S^-1 to the lower triangle.
  void add_to_schur_complement(std::size_t k) {
    // BLAS gives a whole matrix this much faster, for each entry, than we pick entries.
    constexpr Index kSpeedOfBlas = 8;
    const std::vector<Half>& slopes = blocks_[k].slopes;
    Index entries = 0;
    for (Index j = std::ssize(slopes) - 1; j >= 0; --j) {
      if (slopes[j].empty()) continue;
      entries += std::ssize(slopes[j]);
      const std::pair<Matrix, Matrix> factors = thin_factors(k, slopes[j]);
      const Matrix& a = factors.first;
      const Matrix& b = factors.second;
      const auto add_column = [&](const auto& at) {
        for (Index i = j; i < std::ssize(slopes); ++i) schur_(i, j) += trace_with(slopes[i], at);
      };
      if (entries * kSpeedOfBlas > a.rows() * a.rows()) {
        add_column(mean_with_adjoint(times_adjoint(a, b)));
      } else {
        add_column([&](Index row, Index column) {
          return 0.5 * (b.row(column).dot(a.row(row)) + a.row(column).dot(b.row(row)));
        });
      }
    }
  }

  /// M becomes singular where the optimum is not unique. Its diagonal is then raised a little.
  bool factor_schur_complement() {
    const Index m = costs_.size();
    schur_.setZero(m, m);
    for (std::size_t k = 0; k < blocks_.size(); ++k) add_to_schur_complement(k);
    const RealVector diagonal = schur_.diagonal();
    // The upper triangle keeps M for another try.
    for (Index j = 0; j < m; ++j) schur_.row(j).tail(m - j) = schur_.col(j).tail(m - j);
    for (const double raise : {1e-15, 1e-14, 1e-13, 1e-12, 1e-10, 1e-8}) {
      for (Index j = 0; j < m; ++j) schur_(j, j) = reach_[j] > 0 ? diagonal[j] * (1 + raise) : 1;
      if (factor_in_place(schur_)) return true;
      for (Index j = 0; j < m; ++j) schur_.col(j).tail(m - j) = schur_.row(j).tail(m - j);
    }
    return false;
  }

  /// Solves dX + X dS S^-1 = `aims`, made Hermitian, with Tr F_i (X + dX) = c_i. Each pass
  /// removes what rounding has left of the residuals, which limit the lower bound.
  [[nodiscard]] Direction direction(BlockMatrices aims, int passes) const {
    Direction d{RealVector::Zero(costs_.size()), {}, std::move(aims)};
    for (int pass = 0; pass < passes; ++pass) {
      const RealVector more = solve_factored(schur_, traces(d.multipliers) - residuals_);
      const BlockMatrices slacks = combination(more);
      for (std::size_t k = 0; k < blocks_.size(); ++k) {
        d.multipliers[k] -= over_slack(k, multipliers_[k], slacks[k]);
      }
      d.point += more;
    }
    d.slacks = combination(d.point);
    return d;
  }

  /// The Hermitian part of A B S^-1.
  [[nodiscard]] Matrix over_slack(std::size_t k, const Matrix& a, const Matrix& b) const {
    return mean_with_adjoint(times(times(a, b), inverses_[k]));
  }

  /// A step towards mu = 0 tells how far mu can fall, and the second order of X S.
  bool advance() {
    BlockMatrices aims;
    for (const Matrix& multiplier : multipliers_) aims.emplace_back(-multiplier);
    const Direction trial = direction(aims, 1);
    if (!trial.point.allFinite()) return false;
    const double of_point = room_along(slack_factors_, trial.slacks, 1);
    const double of_multipliers = room_along(multiplier_factors_, trial.multipliers, 1);
    double reached = 0;
    for (std::size_t k = 0; k < blocks_.size(); ++k) {
      reached += trace_of_product(slacks_[k] + of_point * trial.slacks[k],
                                  multipliers_[k] + of_multipliers * trial.multipliers[k]);
    }
    const double length = std::min(of_point, of_multipliers);
    const double target = mu_ * std::pow(std::clamp(reached / (rows_ * mu_), 0.0, 1.0),
                                         std::max(1.0, 3 * length * length));
    for (std::size_t k = 0; k < blocks_.size(); ++k) {
      aims[k] += target * inverses_[k];
      aims[k] -= over_slack(k, trial.multipliers[k], trial.slacks[k]);
    }
    const Direction d = direction(std::move(aims), 3);
    if (!d.point.allFinite()) return false;

    const double share = 0.9 + 0.09 * length;
    point_ += share * room_along(slack_factors_, d.slacks, 1 / share) * d.point;
    const double step = share * room_along(multiplier_factors_, d.multipliers, 1 / share);
    for (std::size_t k = 0; k < blocks_.size(); ++k) multipliers_[k] += step * d.multipliers[k];
    return true;
  }

  const std::vector<Block>& blocks_;
  RealVector costs_;
  RealVector point_;
  /// The change of each variable that changes S by 1.
  RealVector reach_;
  double rows_ = 0;
  BlockMatrices constants_;
  BlockMatrices multipliers_;

  // What follows from the point and the multipliers. The factors are the inverses of Cholesky's.
  BlockMatrices slacks_;
  BlockMatrices inverses_;
  BlockMatrices slack_factors_;
  BlockMatrices multiplier_factors_;
  RealVector residuals_;
  double mu_ = 0;
  RealMatrix schur_;
};

Index Sdp::add_block(Index size) {
  blocks_.push_back({size, {}, {}});
  return std::ssize(blocks_) - 1;
}

Index Sdp::add_variable(double cost, double start) {
  costs_.push_back(cost);
  starts_.push_back(start);
  return std::ssize(costs_) - 1;
}

void Sdp::add(Index variable, Index block, Index row, Index column, Complex value) {
  if (row == column) value = value.real() / 2;
  if (value == 0.0) return;
  if (row < column) {
    std::swap(row, column);
    value = std::conj(value);
  }
  Block& target = blocks_[block];
  if (variable >= std::ssize(target.slopes)) target.slopes.resize(variable + 1);
  (variable == kConstant ? target.constant : target.slopes[variable])
      .push_back({static_cast<int>(row), static_cast<int>(column), value});
}

void Sdp::add_below(Index variable, Index block, Index row, const Matrix& values) {
  for (Index j = 0; j < values.cols(); ++j) {
    for (Index i = 0; i < values.rows(); ++i) add(variable, block, row + i, j, values(i, j));
  }
}

void Sdp::add_identity(Index variable, Index block, Index first, Index count) {
  for (Index i = first; i < first + count; ++i) add(variable, block, i, i, 1);
}

SdpSolution Sdp::solve() const { return InteriorPoint(*this).solve(); }

}  // namespace qestim::detail
