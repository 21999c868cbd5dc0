#include "core/operators/elements.hpp"

namespace qestim::detail {
namespace {

RealVector traces_of_entries(const std::vector<Detector::Entries>& elements) {
  RealVector traces = RealVector::Zero(std::ssize(elements));
  for (Index y = 0; y < traces.size(); ++y) {
    for (const auto& entry : elements[y])
      traces[y] += entry.row() == entry.col() ? entry.value().real() : 0;
  }
  return traces;
}

/// Elements with few entries on very many levels, as those of identical qubits have.
class SparseElements final : public Elements {
 public:
  SparseElements(Index dimension, std::vector<Detector::Entries> elements)
      : Elements(dimension, traces_of_entries(elements)), elements_(std::move(elements)) {}

  DetectorCost cost() const override {
    double entries = 0;
    for (const Detector::Entries& element : elements_) entries += double(element.size());
    return {double(outcomes()), 24 * entries, 30 * entries, 30 * entries};
  }
  Matrix element(Index outcome) const override {
    Matrix whole = Matrix::Zero(dimension(), dimension());
    for (const auto& entry : elements_[outcome]) whole(entry.row(), entry.col()) = entry.value();
    return whole;
  }
  Matrix vectors(std::span<const Index> /*outcomes*/) const override { return {}; }

  std::shared_ptr<const Elements> only(std::span<const Index> outcomes) const override {
    std::vector<Detector::Entries> chosen;
    for (const Index y : outcomes) chosen.push_back(elements_[y]);
    return std::make_shared<SparseElements>(dimension(), std::move(chosen));
  }

  void read_matrix(const Matrix& a, Column values, Column sizes) const override {
    values.setZero();
    sizes.setZero();
    for_each_entry([&](Index y, Index i, Index j, Complex value) {
      values[y] += (value * a(j, i)).real();
      sizes[y] += Magnitude()(value) * Magnitude()(a(j, i));
    });
  }
  void add_weighted(const Weights& weights, Matrix& sum) const override {
    for_each_entry(
        [&](Index y, Index i, Index j, Complex value) { sum(i, j) += weights[y] * value; });
  }

  void read_blocks(const SharedBlocks& blocks, const Matrix& a, Column values,
                   Column sizes) const override {
    values.setZero();
    sizes.setZero();
    for_each_entry([&](Index y, Index i, Index j, Complex value) {
      blocks->for_coordinates_of(i, j, value, [&](Index coordinate, double number) {
        values[y] += number * coordinates_of(a)[coordinate];
        sizes[y] += std::abs(number * coordinates_of(a)[coordinate]);
      });
    });
  }
  void add_weighted_blocks(const SharedBlocks& blocks, const Weights& weights,
                           Matrix& sum) const override {
    for_each_entry([&](Index y, Index i, Index j, Complex value) {
      blocks->for_coordinates_of(i, j, value, [&](Index coordinate, double number) {
        coordinates_of(sum)[coordinate] += weights[y] * number;
      });
    });
  }

  void read_ket(const StateJet& state, Readings& readings) const override {
    readings.values.setZero();
    readings.errors.setZero();
    for_each_entry([&](Index y, Index i, Index j, Complex value) {
      const Complex image = value * state.rho(j);
      for (Index part = 0; part < readings.values.cols(); ++part) {
        const Complex other = part_of(state, part)(i);
        readings.values(y, part) += (std::conj(other) * image).real();
        readings.errors(y, part) += Magnitude()(other) * Magnitude()(image);
      }
    });
    // As M^2 <= M, the probability bounds the squared length of M ket.
    readings.sizes = readings.values.col(0).cwiseAbs().cwiseSqrt();
  }

  void pull_back_ket(const StateJet& state, const Readings& /*readings*/,
                     const RealMatrix& by_values, StateJet& gradient) const override {
    for_each_entry([&](Index y, Index i, Index j, Complex value) {
      for (Index part = 0; part < by_values.cols(); ++part) {
        const Complex weight = 2 * by_values(y, part) * value;
        part_of(gradient, part)(i) += weight * state.rho(j);
        if (part > 0) gradient.rho(i) += weight * part_of(state, part)(j);
      }
    });
  }

 private:
  void for_each_entry(const auto& visit) const {
    for (Index y = 0; y < outcomes(); ++y) {
      for (const auto& entry : elements_[y]) visit(y, entry.row(), entry.col(), entry.value());
    }
  }

  std::vector<Detector::Entries> elements_;
};

}  // namespace

// NOLINTBEGIN(performance-unnecessary-value-param): they are views, which it writes through.
void Elements::read_blocks(const SharedBlocks& blocks, const Matrix& a, Column values,
                           Column sizes) const {
  read_matrix(unpacked({a, {}, 0, nullptr, blocks}).rho, values, sizes);
}
// NOLINTEND(performance-unnecessary-value-param)

void Elements::add_weighted_blocks(const SharedBlocks& blocks, const Weights& weights,
                                   Matrix& sum) const {
  StateJet whole{Matrix::Zero(dimension(), dimension()), {}};
  add_weighted(weights, whole.rho);
  sum += packed(whole, blocks).rho;
}

std::shared_ptr<const Elements> make_sparse_elements(Index dimension,
                                                     std::vector<Detector::Entries> elements) {
  return std::make_shared<SparseElements>(dimension, std::move(elements));
}

}  // namespace qestim::detail
