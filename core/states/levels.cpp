#include "core/states/levels.hpp"

#include <algorithm>
#include <numeric>

#include "core/operators/coupled_levels.hpp"

namespace qestim::detail {

Spectrum<Matrix> levels_of(const SparseMatrix& hermitian) {
  const Index size = hermitian.rows();
  const bool is_real_matrix = (hermitian.coeffs().imag() == 0).all();
  Spectrum<Matrix> found{RealVector(size), Matrix::Zero(size, size)};
  Index column = 0;
  for (const std::vector<Index>& levels : coupled_levels(hermitian)) {
    Matrix block = dense_block(hermitian, levels);
    const auto own = Eigen::seqN(column, block.cols());
    column += block.cols();
    if (is_real_matrix) {
      const Spectrum<RealMatrix> part = symmetric_spectrum(block.real());
      found.values(own) = part.values;
      found.vectors(levels, own) = part.vectors.cast<Complex>();
    } else {
      const Spectrum<Matrix> part = hermitian_spectrum(std::move(block));
      found.values(own) = part.values;
      found.vectors(levels, own) = part.vectors;
    }
  }
  std::vector<Index> order(size);
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, [&](Index k) { return found.values[k]; });
  return {found.values(order), found.vectors(Eigen::indexing::all, order)};
}

}  // namespace qestim::detail
