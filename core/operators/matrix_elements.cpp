#include "core/operators/elements.hpp"

namespace qestim::detail {
namespace {

Eigen::Map<const RealVector> real_entries(const Matrix& matrix) {
  return {reinterpret_cast<const double*>(matrix.data()), 2 * matrix.size()};
}

RealVector traces_of(const Povm& matrices) {
  return RealVector::NullaryExpr(std::ssize(matrices),
                                 [&](Index y) { return matrices[y].diagonal().real().sum(); });
}

/// Elements of any rank.
class MatrixElements final : public Elements {
 public:
  MatrixElements(Index dimension, Povm matrices)
      : Elements(dimension, traces_of(matrices)), matrices_(std::move(matrices)) {}

  DetectorCost cost() const override {
    return DetectorCost::of_matrices(double(dimension()), double(outcomes()));
  }
  Matrix element(Index outcome) const override { return matrices_[outcome]; }
  Matrix vectors(std::span<const Index> /*outcomes*/) const override { return {}; }

  std::shared_ptr<const Elements> only(std::span<const Index> outcomes) const override {
    Povm chosen;
    for (const Index y : outcomes) chosen.push_back(matrices_[y]);
    return std::make_shared<MatrixElements>(dimension(), std::move(chosen));
  }

  void read_matrix(const Matrix& a, Column values, Column sizes) const override {
    for (Index y = 0; y < outcomes(); ++y) {
      const auto terms = real_entries(matrices_[y]).cwiseProduct(real_entries(a));
      values[y] = terms.sum();
      sizes[y] = terms.cwiseAbs().sum();
    }
  }

  void add_weighted(const Weights& weights, Matrix& sum) const override {
    for (Index y = 0; y < outcomes(); ++y) {
      if (weights[y] != 0) sum += weights[y] * matrices_[y];
    }
  }

  void read_ket(const StateJet& state, Readings& readings) const override {
    const Index d = dimension();
    const auto ket = state.rho.col(0);
    readings.images.setZero(d, outcomes());
    readings.sizes.resize(std::max(d, outcomes()), 2);
    auto image_sizes = readings.sizes.col(1).head(d);
    for (Index y = 0; y < outcomes(); ++y) {
      auto image = readings.images.col(y);
      image_sizes.setZero();
      for (Index j = 0; j < d; ++j) {
        image += matrices_[y].col(j) * ket[j];
        image_sizes += matrices_[y].col(j).unaryExpr(Magnitude()) * Magnitude()(ket[j]);
      }
      readings.sizes(y, 0) = state.drho.empty() ? 0 : image.norm();
      for (Index part = 0; part < readings.values.cols(); ++part) {
        const auto other = part_of(state, part).col(0);
        readings.values(y, part) = other.dot(image).real();
        readings.errors(y, part) = other.unaryExpr(Magnitude()).dot(image_sizes);
      }
    }
  }

  void pull_back_ket(const StateJet& state, const Readings& readings, const RealMatrix& by_values,
                     StateJet& gradient) const override {
    for (Index y = 0; y < outcomes(); ++y) {
      for (Index part = 0; part < by_values.cols(); ++part) {
        part_of(gradient, part) += 2 * by_values(y, part) * readings.images.col(y);
      }
      for (Index j = 0; j < dimension(); ++j) {
        Complex mixture = 0;
        for (Index part = 1; part < by_values.cols(); ++part) {
          mixture += 2 * by_values(y, part) * part_of(state, part)(j, 0);
        }
        gradient.rho += matrices_[y].col(j) * mixture;
      }
    }
  }

 private:
  Povm matrices_;
};

}  // namespace

std::shared_ptr<const Elements> make_matrix_elements(Povm matrices) {
  const Index dimension = matrices.front().rows();
  return std::make_shared<MatrixElements>(dimension, std::move(matrices));
}

}  // namespace qestim::detail
