#pragma once

#include <cmath>
#include <vector>

#include "core/information/inverse.hpp"

namespace qestim::detail {

/// The roots of the diagonal of a Fisher matrix's inverse; infinite for an unknown that is lost.
[[nodiscard]] inline std::vector<double> deviations_of_fisher(const RealMatrix& fisher) {
  FisherInverse<double> inverse;
  inverse.assign(fisher);
  std::vector<double> deviations;
  for (Index a = 0; a < fisher.rows(); ++a) {
    RealMatrix weight = RealMatrix::Zero(fisher.rows(), fisher.rows());
    weight(a, a) = 1;
    deviations.push_back(std::sqrt(inverse.bound(weight)));
  }
  return deviations;
}

}  // namespace qestim::detail
