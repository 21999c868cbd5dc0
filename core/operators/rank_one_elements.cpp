// Elements v_y v_y'. A ket enters by its amplitudes v_y' ket alone.

#include "core/numerics/products.hpp"
#include "core/operators/elements.hpp"
#include "core/operators/sic_search.hpp"

namespace qestim::detail {
namespace {

class RankOneElements : public Elements {
 public:
  using Elements::Elements;

  Matrix element(Index outcome) const override {
    const Matrix vector = vectors({&outcome, 1});
    return vector.lazyProduct(vector.adjoint());
  }

  std::shared_ptr<const Elements> only(std::span<const Index> outcomes) const override {
    return make_vector_elements(vectors(outcomes));
  }

  /// The sizes are those that the matrices v_y v_y' would give, so that a measurement has the same
  /// figures when it is read back from its file.
  void read_ket(const StateJet& state, Readings& readings) const final {
    Matrix& amplitudes = readings.images;
    amplitudes.resize(outcomes(), readings.values.cols());
    for (Index part = 0; part < amplitudes.cols(); ++part) {
      project(part_of(state, part), amplitudes.col(part), readings.errors.col(part));
    }
    for (Index part = amplitudes.cols() - 1; part >= 0; --part) {
      readings.values.col(part) =
          amplitudes.col(part).conjugate().cwiseProduct(amplitudes.col(0)).real();
      readings.errors.col(part).array() *= readings.errors.col(0).array();
    }
    readings.sizes = readings.values.col(0).cwiseProduct(traces()).cwiseSqrt();
  }

  void pull_back_ket(const StateJet& /*state*/, const Readings& readings,
                     const RealMatrix& by_values, StateJet& gradient) const final {
    const Matrix& amplitudes = readings.images;
    Vector mixture = Vector::Zero(outcomes());
    for (Index part = 0; part < by_values.cols(); ++part) {
      mixture += 2 * by_values.col(part).cwiseProduct(amplitudes.col(part));
      if (part == 0) continue;
      add_vectors(2 * by_values.col(part).cwiseProduct(amplitudes.col(0)), part_of(gradient, part));
    }
    add_vectors(mixture, gradient.rho);
  }

 private:
  /// v_y' ket, and its size.
  virtual void project(const Matrix& ket, Eigen::Ref<Vector> amplitudes, Column sizes) const = 0;
  /// Adds sum_y factors[y] v_y.
  virtual void add_vectors(const Vector& factors, Matrix& ket) const = 0;
};

class VectorElements final : public RankOneElements {
 public:
  explicit VectorElements(Matrix vectors)
      : RankOneElements(vectors.rows(), vectors.colwise().squaredNorm()),
        vectors_(std::move(vectors)),
        moduli_(vectors_.cwiseAbs2().cwiseSqrt()) {}

  DetectorCost cost() const override {
    return DetectorCost::of_vectors(double(dimension()), double(outcomes()));
  }
  Matrix vectors(std::span<const Index> outcomes) const override {
    Matrix chosen(dimension(), outcomes.size());
    for (Index k = 0; k < chosen.cols(); ++k) chosen.col(k) = vectors_.col(outcomes[k]);
    return chosen;
  }

  void read_matrix(const Matrix& a, Column values, Column sizes) const override {
    const Matrix images = times(a, vectors_);
    const RealMatrix image_sizes = times(RealMatrix(a.unaryExpr(Magnitude())), moduli_);
    for (Index y = 0; y < outcomes(); ++y) {
      values[y] = vectors_.col(y).dot(images.col(y)).real();
      sizes[y] = moduli_.col(y).dot(image_sizes.col(y));
    }
  }

  void add_weighted(const Weights& weights, Matrix& sum) const override {
    sum += times_adjoint(Matrix(vectors_ * weights.asDiagonal()), vectors_);
  }

 private:
  void project(const Matrix& ket, Eigen::Ref<Vector> amplitudes, Column sizes) const override {
    amplitudes = adjoint_times(vectors_, ket);
    sizes = adjoint_times(moduli_, RealMatrix(ket.unaryExpr(Magnitude())));
  }
  void add_vectors(const Vector& factors, Matrix& ket) const override {
    ket += times(vectors_, factors);
  }

  Matrix vectors_;
  RealMatrix moduli_;
};

/// Each vector is a level.
class LevelElements final : public RankOneElements {
 public:
  LevelElements(Index dimension, std::vector<Index> levels)
      : RankOneElements(dimension, RealVector::Ones(std::ssize(levels))),
        levels_(std::move(levels)) {}

  DetectorCost cost() const override {
    const auto count = double(outcomes());
    return {count, (sizeof(Index) + sizeof(double)) * count, 20 * count, 20 * count, true};
  }
  Matrix vectors(std::span<const Index> outcomes) const override {
    Matrix chosen = Matrix::Zero(dimension(), std::ssize(outcomes));
    for (Index k = 0; k < chosen.cols(); ++k) chosen(levels_[outcomes[k]], k) = 1;
    return chosen;
  }
  std::shared_ptr<const Elements> only(std::span<const Index> outcomes) const override {
    std::vector<Index> chosen;
    for (const Index y : outcomes) chosen.push_back(levels_[y]);
    return make_level_elements(dimension(), std::move(chosen));
  }

  void read_matrix(const Matrix& a, Column values, Column sizes) const override {
    for (Index y = 0; y < outcomes(); ++y) values[y] = a(levels_[y], levels_[y]).real();
    sizes = values.cwiseAbs();
  }
  void add_weighted(const Weights& weights, Matrix& sum) const override {
    for (Index y = 0; y < outcomes(); ++y) sum(levels_[y], levels_[y]) += weights[y];
  }

 private:
  void project(const Matrix& ket, Eigen::Ref<Vector> amplitudes, Column sizes) const override {
    for (Index y = 0; y < outcomes(); ++y) amplitudes[y] = ket(levels_[y], 0);
    sizes = amplitudes.unaryExpr(Magnitude());
  }
  void add_vectors(const Vector& factors, Matrix& ket) const override {
    for (Index y = 0; y < outcomes(); ++y) ket(levels_[y], 0) += factors[y];
  }

  std::vector<Index> levels_;
};

/// Vector a d + b has w^(b k) f_k at level k + a, with w = exp(2 pi i / d) and f the fiducial over
/// sqrt(d). So the sums over b are Fourier transforms, and all d^2 outcomes take d^3 operations.
class OrbitElements final : public RankOneElements {
 public:
  explicit OrbitElements(const Vector& fiducial)
      : RankOneElements(fiducial.size(), RealVector::Constant(fiducial.size() * fiducial.size(),
                                                              1 / double(fiducial.size()))),
        d_(fiducial.size()),
        displacements_(d_),
        fiducial_(fiducial),
        first_(fiducial / std::sqrt(double(d_))),
        fourier_(displacements_.fourier_matrix()) {}

  DetectorCost cost() const override { return DetectorCost::of_orbit(double(d_)); }
  Matrix element(Index outcome) const override {
    Vector moved(d_);
    displacements_.apply(outcome / d_, outcome % d_, fiducial_, moved);
    return moved.lazyProduct(moved.adjoint()) / double(d_);
  }
  Matrix vectors(std::span<const Index> outcomes) const override {
    Matrix chosen(d_, outcomes.size());
    for (Index k = 0; k < chosen.cols(); ++k) {
      displacements_.apply(outcomes[k] / d_, outcomes[k] % d_, first_, chosen.col(k));
    }
    return chosen;
  }

  void read_matrix(const Matrix& a, Column values, Column sizes) const override {
    Matrix sums(d_, d_);
    RealVector shift_sizes = RealVector::Zero(d_);
    Vector diagonal(2 * d_);
    for (Index m = 0; m < d_; ++m) {
      for (Index k = 0; k < d_; ++k) diagonal[k] = diagonal[k + d_] = a(k, (k + m) % d_);
      const Vector own = own_diagonal(m);
      const RealVector own_sizes = own.cwiseAbs2().cwiseSqrt();
      const RealVector diagonal_sizes = diagonal.unaryExpr(Magnitude());
      for (Index shift = 0; shift < d_; ++shift) {
        sums(m, shift) = own.dot(diagonal.segment(shift, d_));
        shift_sizes[shift] += own_sizes.dot(diagonal_sizes.segment(shift, d_));
      }
    }
    values = times(fourier_, sums).real().reshaped();
    for (Index shift = 0; shift < d_; ++shift) {
      sizes.segment(shift * d_, d_).setConstant(shift_sizes[shift]);
    }
  }

  void add_weighted(const Weights& weights, Matrix& sum) const override {
    const Matrix factors =
        adjoint_times(fourier_, Matrix(RealMatrix::Map(weights.data(), d_, d_).cast<Complex>()));
    Vector diagonal(2 * d_);
    for (Index m = 0; m < d_; ++m) {
      const Vector own = own_diagonal(m);
      diagonal.setZero();
      for (Index shift = 0; shift < d_; ++shift) {
        diagonal.segment(shift, d_) += factors(m, shift) * own;
      }
      for (Index k = 0; k < d_; ++k) sum(k, (k + m) % d_) += diagonal[k] + diagonal[k + d_];
    }
  }

 private:
  /// The entries (k, k + m) of the first element.
  [[nodiscard]] Vector own_diagonal(Index m) const {
    Vector entries(d_);
    for (Index k = 0; k < d_; ++k) entries[k] = first_[k] * std::conj(first_[(k + m) % d_]);
    return entries;
  }

  void project(const Matrix& ket, Eigen::Ref<Vector> amplitudes, Column sizes) const override {
    const Vector twice = ket.replicate(2, 1);
    Matrix terms(d_, d_);
    for (Index shift = 0; shift < d_; ++shift) {
      terms.col(shift) = first_.conjugate().cwiseProduct(twice.segment(shift, d_));
      sizes.segment(shift * d_, d_).setConstant(terms.col(shift).unaryExpr(Magnitude()).sum());
    }
    amplitudes = adjoint_times(fourier_, terms).reshaped();
  }

  void add_vectors(const Vector& factors, Matrix& ket) const override {
    const Matrix sums = times(fourier_, Matrix::Map(factors.data(), d_, d_));
    Vector twice = Vector::Zero(2 * d_);
    for (Index shift = 0; shift < d_; ++shift) {
      twice.segment(shift, d_) += first_.cwiseProduct(sums.col(shift));
    }
    ket += twice.head(d_) + twice.tail(d_);
  }

  Index d_;
  Displacements displacements_;
  Vector fiducial_;
  Vector first_;
  Matrix fourier_;
};

}  // namespace

std::shared_ptr<const Elements> make_vector_elements(Matrix vectors) {
  return std::make_shared<VectorElements>(std::move(vectors));
}

std::shared_ptr<const Elements> make_level_elements(Index dimension, std::vector<Index> levels) {
  return std::make_shared<LevelElements>(dimension, std::move(levels));
}

std::shared_ptr<const Elements> make_orbit_elements(const Vector& fiducial) {
  return std::make_shared<OrbitElements>(fiducial);
}

}  // namespace qestim::detail
