#include "core/design/measurement_family.hpp"

#include <algorithm>
#include <cmath>

#include "core/numerics/linalg.hpp"
#include "core/numerics/products.hpp"

namespace qestim::detail {
namespace {

/// For the entries of POVM elements, which are pure numbers no larger than 1.
constexpr double kElementTolerance = 1e-7;

Matrix hermitian_half(const Matrix& matrix) { return (matrix + matrix.adjoint()) / 2; }

bool is_negligible(const Matrix& difference) {
  return difference.cwiseAbs2().maxCoeff() <= kElementTolerance * kElementTolerance;
}

double real_overlap(const Matrix& one, const Matrix& other) {
  return one.conjugate().cwiseProduct(other).sum().real();
}

/// A power of a positive matrix; eigenvalues that are rounding errors count as zero.
Matrix positive_power(const Matrix& matrix, double exponent) {
  auto [values, vectors] = hermitian_spectrum(matrix);
  const double floor = 1e-14 * values.maxCoeff();
  for (double& value : values) value = value > floor && value > 0 ? std::pow(value, exponent) : 0;
  return times_adjoint(Matrix(vectors * values.asDiagonal()), vectors);
}

/// An isometry in stacks of `rank` rows. The best elements mostly have the least rank that
/// completeness allows, which a start of full rank nears only slowly. So half the draws have that
/// rank from the outset; the gradient keeps their other rows at zero.
class RootsDomain final : public IsometryDomain {
 public:
  RootsDomain(Index dimension, Index outcomes, Index rank)
      : IsometryDomain(outcomes * rank, dimension),
        rank_(rank),
        least_rank_((dimension + outcomes - 1) / outcomes) {}

  void draw(Random& random, double spread, std::span<const double> first,
            std::span<double> variables) const override {
    IsometryDomain::draw(random, spread, first, variables);
    if (least_rank_ == rank_ || spread < 1 || random.below(2) == 0) return;
    for (std::size_t k = 0; k < variables.size(); ++k) {
      if (static_cast<Index>(k / 2) % rank_ >= least_rank_) variables[k] = 0;
    }
    normalise(variables);
  }

 private:
  Index rank_;
  Index least_rank_;
};

/// Element k is V_k' V_k, with V_k the k-th stack of `rank` rows of an isometry.
class SquaresFamily : public MeasurementFamily {
 public:
  SquaresFamily(Index dimension, Index outcomes, Index rank)
      : domain_(dimension, outcomes, rank), outcomes_(outcomes), rank_(rank) {}

  [[nodiscard]] const Domain& domain() const final { return domain_; }

  [[nodiscard]] Detector decode(std::span<const double> variables) const final {
    const Matrix isometry = domain_.decode(variables).q;
    if (rank_ == 1) return Detector::of_vectors(isometry.adjoint());
    Povm povm;
    for (Index k = 0; k < outcomes_; ++k) {
      const auto root = isometry.middleRows(k * rank_, rank_);
      povm.push_back(hermitian_half(adjoint_times(root, root)));
    }
    return povm;
  }

  void pull_back(std::span<const double> variables, const DetectorSlope& slope,
                 std::span<double> gradient) const final {
    const IsometryFactors factors = domain_.decode(variables);
    Matrix by_q = Matrix::Zero(factors.q.rows(), factors.q.cols());
    for (Index part = 0; part < slope.weights.cols(); ++part) {
      const Matrix images = slope.times_part(factors.q, part);
      for (Index k = 0; k < outcomes_; ++k) {
        by_q.middleRows(k * rank_, rank_) +=
            2 * slope.weights(k, part) * images.middleRows(k * rank_, rank_);
      }
    }
    pack_complex(pull_back_isometry(factors, by_q), gradient);
  }

 protected:
  RootsDomain domain_;
  Index outcomes_;
  Index rank_;
};

class ProjectiveFamily final : public SquaresFamily {
 public:
  explicit ProjectiveFamily(Index dimension) : SquaresFamily(dimension, dimension, 1) {}

  [[nodiscard]] std::optional<Point> encode(const Detector& povm) const override {
    // Rising labels keep the outcomes in their order; irrational ones part elements that overlap.
    const RealVector labels = RealVector::NullaryExpr(
        std::ssize(povm), [](Index k) { return std::sqrt(double(k) + 1.5); });
    const Matrix basis = hermitian_spectrum(povm.weighted_sum(labels)).vectors;
    const Detector turned = povm.rotated(basis);
    for (Index k = 0; k < labels.size(); ++k) {
      Matrix in_basis = turned.element(k);
      in_basis.diagonal().setZero();
      if (!is_negligible(in_basis)) return std::nullopt;
    }
    return domain_.encode(basis.adjoint());
  }
};

class GeneralFamily final : public SquaresFamily {
 public:
  GeneralFamily(Index dimension, Index outcomes) : SquaresFamily(dimension, outcomes, dimension) {}

  [[nodiscard]] std::optional<Point> encode(const Detector& povm) const override {
    const auto given = static_cast<Index>(povm.size());
    if (given > outcomes_) return std::nullopt;
    Matrix roots(outcomes_ * rank_, rank_);
    for (Index k = 0; k < outcomes_; ++k) {
      const Index source = k % given;
      const Index copies = (outcomes_ - source + given - 1) / given;
      roots.middleRows(k * rank_, rank_) =
          positive_power(povm.element(source), 0.5) / std::sqrt(copies);
    }
    return domain_.encode(roots);
  }
};

class RotationFamily final : public MeasurementFamily {
 public:
  RotationFamily(Index dimension, Detector given)
      : domain_(dimension, dimension), dimension_(dimension), given_(std::move(given)) {}

  [[nodiscard]] const Domain& domain() const override { return domain_; }

  [[nodiscard]] Detector decode(std::span<const double> variables) const override {
    return given_.rotated(domain_.decode(variables).q);
  }

  void pull_back(std::span<const double> variables, const DetectorSlope& slope,
                 std::span<double> gradient) const override {
    const IsometryFactors factors = domain_.decode(variables);
    Matrix by_q = Matrix::Zero(dimension_, dimension_);
    for (Index part = 0; part < slope.weights.cols(); ++part) {
      by_q += 2 * times(given_.weighted_sum(slope.weights.col(part)),
                        slope.times_part(factors.q, part));
    }
    pack_complex(pull_back_isometry(factors, by_q), gradient);
  }

  [[nodiscard]] std::optional<Point> encode(const Detector& povm) const override {
    if (povm.size() != given_.size()) return std::nullopt;
    if (same_measurement(povm, given_)) {
      return domain_.encode(Matrix::Identity(dimension_, dimension_));
    }
    // The unitary part of almost any V with M_k V = V povm_k rotates the one into the other.
    const Matrix v = intertwiner(povm);
    Point variables = domain_.encode(times(v, positive_power(adjoint_times(v, v), -0.5)));
    if (!same_measurement(decode(variables), povm)) return std::nullopt;
    return variables;
  }

 private:
  /// The derivative by V of sum_k |M_k V - V povm_k|^2 / 2.
  [[nodiscard]] Matrix mismatch_slope(const Detector& povm, const Matrix& v) const {
    Matrix slope = Matrix::Zero(dimension_, dimension_);
    for (Index k = 0; k < std::ssize(povm); ++k) {
      const Matrix from = given_.element(k);
      const Matrix to = povm.element(k);
      const Matrix mismatch = times(from, v) - times(v, to);
      slope += times(from, mismatch) - times(mismatch, to);
    }
    return slope;
  }

  /// Conjugate gradients on the mismatch project a random matrix on the solutions.
  [[nodiscard]] Matrix intertwiner(const Detector& povm) const {
    Random random(0);
    Point variables(domain_.size());
    domain_.draw(random, 1, variables, variables);
    Matrix v = unpack_complex(variables, dimension_, dimension_);
    Matrix residual = -mismatch_slope(povm, v);
    Matrix direction = residual;
    const double enough = 1e-24 * residual.squaredNorm();
    for (int step = 0; step < 500 && residual.squaredNorm() > enough; ++step) {
      const double before = residual.squaredNorm();
      const Matrix image = mismatch_slope(povm, direction);
      const double curvature = real_overlap(direction, image);
      if (!(curvature > 0)) break;
      v += (before / curvature) * direction;
      residual -= (before / curvature) * image;
      direction = residual + (residual.squaredNorm() / before) * direction;
    }
    return v;
  }

  IsometryDomain domain_;
  Index dimension_;
  Detector given_;
};

class CombinationFamily final : public MeasurementFamily {
 public:
  CombinationFamily(Detector given, Index outcomes)
      : domain_(outcomes, static_cast<Index>(given.size())),
        outcomes_(outcomes),
        given_(std::move(given)) {}

  [[nodiscard]] const Domain& domain() const override { return domain_; }

  [[nodiscard]] Detector decode(std::span<const double> variables) const override {
    const RealMatrix shares = domain_.decode(variables);
    Povm povm(outcomes_);
    for (Index k = 0; k < outcomes_; ++k) povm[k] = given_.weighted_sum(shares.row(k));
    return povm;
  }

  void pull_back(std::span<const double> variables, const DetectorSlope& slope,
                 std::span<double> gradient) const override {
    Readings readings;
    given_.read_elements(*slope.state, readings);
    domain_.pull_back(variables, times_adjoint(slope.weights, readings.values), gradient);
  }

  [[nodiscard]] std::optional<Point> encode(const Detector& povm) const override {
    const auto inputs = static_cast<Index>(given_.size());
    if (outcomes_ >= inputs && same_measurement(povm, given_)) {
      return variables_of(RealMatrix::Identity(outcomes_, inputs));
    }
    if (static_cast<Index>(povm.size()) != outcomes_) return std::nullopt;
    Point variables = variables_of(fit_shares(povm));
    if (!same_measurement(decode(variables), povm)) return std::nullopt;
    return variables;
  }

 private:
  [[nodiscard]] Point variables_of(const RealMatrix& shares) const {
    Point variables(shares.data(), shares.data() + shares.size());
    domain_.normalise(variables);
    return variables;
  }

  [[nodiscard]] RealMatrix overlaps_with_given(const Detector& povm) const {
    RealMatrix overlaps(povm.size(), given_.size());
    for (Index k = 0; k < overlaps.rows(); ++k)
      overlaps.row(k) = given_.expectations(povm.element(k));
    return overlaps;
  }

  /// Least squares. Dependent elements leave a choice, so Douglas and Rachford's reflections look
  /// for a solution whose columns sum to 1 and which has no negative entries.
  [[nodiscard]] RealMatrix fit_shares(const Detector& povm) const {
    const RealMatrix gram = overlaps_with_given(given_);
    const RealMatrix inverse = positive_power(gram.cast<Complex>(), -1).real();
    const RealMatrix wanted = overlaps_with_given(povm);
    RealMatrix anchor = RealMatrix::Zero(outcomes_, gram.cols());
    RealMatrix shares;
    for (int round = 0; round < 5000; ++round) {
      shares =
          anchor.rowwise() - ((anchor.colwise().sum().array() - 1) / outcomes_).matrix().eval();
      shares += times(RealMatrix(wanted - times(shares, gram)), inverse);
      if (shares.minCoeff() > -1e-4 * kElementTolerance) break;
      anchor += (2 * shares - anchor).cwiseMax(0) - shares;
    }
    return shares.cwiseMax(0);
  }

  StochasticDomain domain_;
  Index outcomes_;
  Detector given_;
};

}  // namespace

std::unique_ptr<MeasurementFamily> make_measurement_family(MeasurementType type, Index dimension,
                                                           const Detector& given, Index outcomes) {
  switch (type) {
    case MeasurementType::kRotation:
      return std::make_unique<RotationFamily>(dimension, given);
    case MeasurementType::kCombination:
      return std::make_unique<CombinationFamily>(given, outcomes);
    case MeasurementType::kGeneral:
      return std::make_unique<GeneralFamily>(dimension, outcomes);
    case MeasurementType::kProjective:
      break;
  }
  return std::make_unique<ProjectiveFamily>(dimension);
}

bool same_measurement(const Detector& one, const Detector& other) {
  if (one.size() != other.size()) return false;
  for (Index k = 0; k < std::ssize(one); ++k) {
    if (!is_negligible(one.element(k) - other.element(k))) return false;
  }
  return true;
}

}  // namespace qestim::detail
