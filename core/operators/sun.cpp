#include "core/operators/sun.hpp"

#include "core/numerics/error.hpp"

namespace qestim {

Matrix detail::su_combination(const RealVector& coefficients, Index dimension) {
  Matrix sum = Matrix::Zero(dimension, dimension);
  for (Index k = 1, next = 0; k < dimension; ++k) {
    for (Index j = 0; j < k; ++j, next += 2) {
      sum(k, j) = {coefficients[next], coefficients[next + 1]};
      sum(j, k) = std::conj(sum(k, j));
    }
    const auto level = static_cast<double>(k);
    const double entry = coefficients[next++] * std::sqrt(2 / (level * (level + 1)));
    sum.diagonal().head(k).array() += entry;
    sum(k, k) -= level * entry;
  }
  return sum;
}

std::vector<Matrix> su_generators(Index dimension) {
  if (dimension < 1) throw InputError("su(d) needs a positive dimension");
  const Index count = dimension * dimension - 1;
  std::vector<Matrix> generators;
  generators.reserve(count);
  for (Index a = 0; a < count; ++a) {
    generators.push_back(detail::su_combination(RealVector::Unit(count, a), dimension));
  }
  return generators;
}

}  // namespace qestim
