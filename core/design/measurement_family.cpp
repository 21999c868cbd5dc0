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

  [[nodiscard]] Povm decode(std::span<const double> variables) const final {
    const Matrix isometry = domain_.decode(variables).q;
    Povm povm;
    for (Index k = 0; k < outcomes_; ++k) {
      const auto root = isometry.middleRows(k * rank_, rank_);
      povm.push_back(hermitian_half(adjoint_times(root, root)));
    }
    return povm;
  }

  void pull_back(std::span<const double> variables, const Povm& by_element,
                 std::span<double> gradient) const final {
    const IsometryFactors factors = domain_.decode(variables);
    Matrix by_q(factors.q.rows(), factors.q.cols());
    for (Index k = 0; k < outcomes_; ++k) {
      by_q.middleRows(k * rank_, rank_) =
          2 * times(factors.q.middleRows(k * rank_, rank_), hermitian_half(by_element[k]));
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

  [[nodiscard]] std::optional<Point> encode(const Povm& povm) const override {
    // Rising labels keep the outcomes in their order; irrational ones part elements that overlap.
    Matrix labelled = Matrix::Zero(outcomes_, outcomes_);
    for (std::size_t k = 0; k < povm.size(); ++k) labelled += std::sqrt(k + 1.5) * povm[k];
    const Matrix basis = hermitian_spectrum(labelled).vectors;
    for (const Matrix& element : povm) {
      Matrix in_basis = times(adjoint_times(basis, element), basis);
      in_basis.diagonal().setZero();
      if (in_basis.cwiseAbs().maxCoeff() > kElementTolerance) return std::nullopt;
    }
    return domain_.encode(basis.adjoint());
  }
};

class GeneralFamily final : public SquaresFamily {
 public:
  GeneralFamily(Index dimension, Index outcomes) : SquaresFamily(dimension, outcomes, dimension) {}

  [[nodiscard]] std::optional<Point> encode(const Povm& povm) const override {
    const auto given = static_cast<Index>(povm.size());
    if (given > outcomes_) return std::nullopt;
    Matrix roots(outcomes_ * rank_, rank_);
    for (Index k = 0; k < outcomes_; ++k) {
      const Index source = k % given;
      const Index copies = (outcomes_ - source + given - 1) / given;
      roots.middleRows(k * rank_, rank_) = positive_power(povm[source], 0.5) / std::sqrt(copies);
    }
    return domain_.encode(roots);
  }
};

class RotationFamily final : public MeasurementFamily {
 public:
  RotationFamily(Index dimension, Povm given)
      : domain_(dimension, dimension), dimension_(dimension), given_(std::move(given)) {}

  [[nodiscard]] const Domain& domain() const override { return domain_; }

  [[nodiscard]] Povm decode(std::span<const double> variables) const override {
    const Matrix unitary = domain_.decode(variables).q;
    Povm povm;
    for (const Matrix& element : given_) {
      povm.push_back(hermitian_half(times(adjoint_times(unitary, element), unitary)));
    }
    return povm;
  }

  void pull_back(std::span<const double> variables, const Povm& by_element,
                 std::span<double> gradient) const override {
    const IsometryFactors factors = domain_.decode(variables);
    Matrix by_q = Matrix::Zero(dimension_, dimension_);
    for (std::size_t k = 0; k < given_.size(); ++k) {
      by_q += 2 * times(times(given_[k], factors.q), hermitian_half(by_element[k]));
    }
    pack_complex(pull_back_isometry(factors, by_q), gradient);
  }

  [[nodiscard]] std::optional<Point> encode(const Povm& povm) const override {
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
  [[nodiscard]] Matrix mismatch_slope(const Povm& povm, const Matrix& v) const {
    Matrix slope = Matrix::Zero(dimension_, dimension_);
    for (std::size_t k = 0; k < povm.size(); ++k) {
      const Matrix mismatch = times(given_[k], v) - times(v, povm[k]);
      slope += times(given_[k], mismatch) - times(mismatch, povm[k]);
    }
    return slope;
  }

  /// Conjugate gradients on the mismatch project a random matrix on the solutions.
  [[nodiscard]] Matrix intertwiner(const Povm& povm) const {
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
  Povm given_;
};

class CombinationFamily final : public MeasurementFamily {
 public:
  CombinationFamily(Povm given, Index outcomes)
      : domain_(outcomes, static_cast<Index>(given.size())),
        outcomes_(outcomes),
        given_(std::move(given)) {}

  [[nodiscard]] const Domain& domain() const override { return domain_; }

  [[nodiscard]] Povm decode(std::span<const double> variables) const override {
    const RealMatrix shares = domain_.decode(variables);
    Povm povm(outcomes_, Matrix::Zero(given_[0].rows(), given_[0].cols()));
    for (Index j = 0; j < shares.cols(); ++j) {
      for (Index k = 0; k < outcomes_; ++k) {
        if (shares(k, j) > 0) povm[k] += shares(k, j) * given_[j];
      }
    }
    return povm;
  }

  void pull_back(std::span<const double> variables, const Povm& by_element,
                 std::span<double> gradient) const override {
    domain_.pull_back(variables, overlaps_with_given(by_element), gradient);
  }

  [[nodiscard]] std::optional<Point> encode(const Povm& povm) const override {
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

  [[nodiscard]] RealMatrix overlaps_with_given(const Povm& matrices) const {
    RealMatrix overlaps(matrices.size(), given_.size());
    for (Index j = 0; j < overlaps.cols(); ++j) {
      for (Index k = 0; k < overlaps.rows(); ++k) {
        overlaps(k, j) = real_overlap(matrices[k], given_[j]);
      }
    }
    return overlaps;
  }

  /// Least squares. Dependent elements leave a choice, so Douglas and Rachford's reflections look
  /// for a solution whose columns sum to 1 and which has no negative entries.
  [[nodiscard]] RealMatrix fit_shares(const Povm& povm) const {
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
  Povm given_;
};

}  // namespace

std::unique_ptr<MeasurementFamily> make_measurement_family(MeasurementType type, Index dimension,
                                                           const Povm& given, Index outcomes) {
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

Povm projectors(const Matrix& basis) {
  Povm povm;
  for (const auto& column : basis.colwise()) povm.emplace_back(column * column.adjoint());
  return povm;
}

bool same_measurement(const Povm& one, const Povm& other) {
  return std::ranges::equal(one, other, [](const Matrix& a, const Matrix& b) {
    return (a - b).cwiseAbs().maxCoeff() <= kElementTolerance;
  });
}

}  // namespace qestim::detail
