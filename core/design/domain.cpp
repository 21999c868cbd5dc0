#include "core/design/domain.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>

namespace qestim::detail {
namespace {

void append_alike(SearchSpace& space, std::size_t count, double lower, double upper, double scale) {
  space.lower.insert(space.lower.end(), count, lower);
  space.upper.insert(space.upper.end(), count, upper);
  space.scale.insert(space.scale.end(), count, scale);
  space.has_rival_regions = true;
}

/// In a fixed order: a vectorised sum would depend on where the point lies in memory.
double column_total(std::span<const double> variables, Index rows, Index column) {
  const auto entries = variables.subspan(column * rows, rows);
  return std::accumulate(entries.begin(), entries.end(), 0.0);
}

}  // namespace

void IsometryDomain::extend(SearchSpace& space) const {
  const double infinity = std::numeric_limits<double>::infinity();
  append_alike(space, size(), -infinity, infinity, 1 / std::sqrt(rows_));
}

void IsometryDomain::draw(Random& random, double spread, std::span<const double> first,
                          std::span<double> variables) const {
  const double deviation = spread / std::sqrt(2 * rows_);
  for (std::size_t k = 0; k < variables.size(); ++k) {
    variables[k] = (1 - spread) * first[k] + deviation * random.normal();
  }
  normalise(variables);
}

void IsometryDomain::normalise(std::span<double> variables) const {
  pack_complex(decode(variables).q, variables);
}

IsometryFactors IsometryDomain::decode(std::span<const double> variables) const {
  return orthonormalise(unpack_complex(variables, rows_, columns_));
}

Point IsometryDomain::encode(const Matrix& isometry) const {
  Point variables(size());
  pack_complex(isometry, variables);
  return variables;
}

void StochasticDomain::extend(SearchSpace& space) const { append_alike(space, size(), 0, 1, 0.5); }

void StochasticDomain::draw(Random& random, double spread, std::span<const double> first,
                            std::span<double> variables) const {
  // The best matrices lie at or near corners, so favour uneven columns.
  for (std::size_t k = 0; k < variables.size(); ++k) {
    variables[k] = (1 - spread) * first[k] + spread * std::pow(random.uniform(), 4);
  }
  normalise(variables);
}

void StochasticDomain::normalise(std::span<double> variables) const {
  std::ranges::copy(decode(variables).reshaped(), variables.begin());
}

RealMatrix StochasticDomain::decode(std::span<const double> variables) const {
  RealMatrix matrix(rows_, columns_);
  for (Index j = 0; j < columns_; ++j) {
    const double total = column_total(variables, rows_, j);
    for (Index i = 0; i < rows_; ++i) {
      matrix(i, j) = total > 0 ? variables[j * rows_ + i] / total : 1.0 / rows_;
    }
  }
  return matrix;
}

void StochasticDomain::pull_back(std::span<const double> variables, const RealMatrix& by_matrix,
                                 std::span<double> gradient) const {
  const RealMatrix matrix = decode(variables);
  for (Index j = 0; j < columns_; ++j) {
    const double total = column_total(variables, rows_, j);
    const double mean = matrix.col(j).dot(by_matrix.col(j));
    for (Index i = 0; i < rows_; ++i) {
      gradient[j * rows_ + i] = total > 0 ? (by_matrix(i, j) - mean) / total : 0;
    }
  }
}

}  // namespace qestim::detail
