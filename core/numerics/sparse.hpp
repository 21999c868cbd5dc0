#pragma once

#include <Eigen/SparseCore>

#include "core/numerics/types.hpp"

namespace qestim::detail {

using SparseMatrix = Eigen::SparseMatrix<Complex, Eigen::RowMajor>;
using RealSparseMatrix = Eigen::SparseMatrix<double, Eigen::RowMajor>;

/// A sparse operator and its derivative by each unknown, all of one shape.
struct SparseJet {
  SparseMatrix value;
  std::vector<SparseMatrix> derivatives;
};

}  // namespace qestim::detail
