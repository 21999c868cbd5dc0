#include "core/information/inverse.hpp"

#include <fmt/format.h>

#include "core/information/precision.hpp"
#include "core/numerics/linalg.hpp"

namespace qestim::detail {
namespace {

/// At unit diagonal, what the rounding of a long sum may leave of a pivot that is zero.
constexpr double kLeastPivot = 128 * kRounding;

}  // namespace

/// Gauss-Jordan elimination in place. With S the pivots so far, the block (S, S) holds the inverse,
/// (S, j) the regression of unknown j on S, and (j, j) the information that j has of its own.
template <class Scalar>
void FisherInverse<Scalar>::sweep(Index pivot) {
  Square& a = inverse_;
  const double reciprocal = 1 / std::real(a(pivot, pivot));
  a.row(pivot) *= reciprocal;
  for (Index i = 0; i < a.rows(); ++i) {
    if (i == pivot) continue;
    const Scalar factor = a(i, pivot);
    for (Index j = 0; j < a.cols(); ++j) a(i, j) -= factor * a(pivot, j);
    a(i, pivot) = -factor * reciprocal;
  }
  a(pivot, pivot) = reciprocal;
}

template <class Scalar>
void FisherInverse<Scalar>::collect_lost() {
  lost_.setZero(inverse_.rows(), static_cast<Index>(rest_.size()));
  for (Index k = 0; k < lost_.cols(); ++k) {
    const Index j = rest_[k];
    lost_(j, k) = scale_[j] > 0 ? scale_[j] : 1;
    for (const Index i : kept_) {
      // A share this small is below what the test of the pivots can see.
      if (std::norm(inverse_(i, j)) > kLeastPivot) lost_(i, k) = -inverse_(i, j) * scale_[i];
    }
  }
  for (const Index j : rest_) {
    inverse_.row(j).setZero();
    inverse_.col(j).setZero();
  }
}

template <class Scalar>
void FisherInverse<Scalar>::assign(const Square& fisher) {
  scale_.resize(fisher.rows());
  kept_.clear();
  rest_.clear();
  for (Index a = 0; a < fisher.rows(); ++a) {
    const double information = std::real(fisher(a, a));
    scale_[a] = information > std::numeric_limits<double>::min() ? 1 / std::sqrt(information) : 0;
    rest_.push_back(a);
  }
  inverse_ = scale_.asDiagonal() * fisher * scale_.asDiagonal();
  least_pivot_ = 1;
  const auto own_information = [this](Index a) { return std::real(inverse_(a, a)); };
  while (!rest_.empty()) {
    const auto best = std::ranges::max_element(rest_, {}, own_information);
    if (!(own_information(*best) > kLeastPivot)) break;
    least_pivot_ = own_information(*best);
    sweep(*best);
    kept_.push_back(*best);
    rest_.erase(best);
  }
  collect_lost();
  inverse_ = scale_.asDiagonal() * inverse_ * scale_.asDiagonal();
}

template <class Scalar>
double FisherInverse<Scalar>::rounding() const {
  return kRounding / least_pivot_;
}

template <class Scalar>
bool FisherInverse<Scalar>::weighs(const RealMatrix& weight, Index direction) const {
  double sum = 0;
  double size = 0;
  for (Index a = 0; a < weight.rows(); ++a) {
    for (Index b = 0; b < weight.cols(); ++b) {
      const double term =
          weight(a, b) * std::real(Eigen::numext::conj(lost_(a, direction)) * lost_(b, direction));
      sum += term;
      size += std::abs(term);
    }
  }
  return sum > kLeastPivot * size;
}

template <class Scalar>
double FisherInverse<Scalar>::bound(const RealMatrix& weight) const {
  for (Index k = 0; k < lost_.cols(); ++k) {
    if (weighs(weight, k)) return std::numeric_limits<double>::infinity();
  }
  return weight.cwiseProduct(inverse_.real()).sum();
}

template class FisherInverse<double>;
template class FisherInverse<Complex>;

RealMatrix weight_root(const RealMatrix& weight) {
  const RealVector sizes = weight.diagonal().cwiseMax(0).cwiseSqrt();
  const RealVector scales = (sizes.array() > 0).select(sizes.cwiseInverse(), 0);
  const auto spectrum = symmetric_spectrum(scales.asDiagonal() * weight * scales.asDiagonal());
  const Index rank = (spectrum.values.array() > kRounding * spectrum.values.maxCoeff()).count();
  return sizes.asDiagonal() * spectrum.vectors.rightCols(rank) *
         spectrum.values.tail(rank).cwiseSqrt().asDiagonal();
}

std::string name_combination(const RealVector& direction, const std::vector<std::string>& names) {
  std::string text;
  double first = 0;
  for (Index a = 0; a < direction.size(); ++a) {
    if (direction[a] == 0) continue;
    if (text.empty()) {
      first = direction[a];
      text = names[a];
      continue;
    }
    const double ratio = direction[a] / first;
    const std::string size = fmt::format("{:.6g}", std::abs(ratio));
    text += fmt::format(" {} {}{}", ratio < 0 ? '-' : '+', size == "1" ? "" : size + "*", names[a]);
  }
  return text;
}

}  // namespace qestim::detail
