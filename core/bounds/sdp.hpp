#pragma once

#include <vector>

#include "core/numerics/types.hpp"

namespace qestim::detail {

/// No value is reported whose duality gap, relative to it, is larger.
inline constexpr double kLargestGap = 1e-6;

struct SdpSolution {
  RealVector point;
  /// The least cost lies between these. They come from the point and the multipliers themselves,
  /// and are infinitely far apart where the start was not feasible.
  double lower;
  double upper;
  /// The Lagrange multiplier of each block.
  std::vector<Matrix> multipliers;
};

/// A semidefinite programme: minimise c.y while each Hermitian block F_0 + sum_i y_i F_i stays
/// positive. Its data and its solution should be of order 1.
class Sdp {
 public:
  /// Stands for F_0 in place of a variable.
  static constexpr Index kConstant = -1;

  Index add_block(Index size);
  /// At the starting values of all variables, each block must be positive definite.
  Index add_variable(double cost, double start);

  /// Adds to an entry of a variable's matrix, and the conjugate to its mirror image.
  void add(Index variable, Index block, Index row, Index column, Complex value);
  /// The same for a rectangle below the diagonal, whose first entry is (row, 0).
  void add_below(Index variable, Index block, Index row, const Matrix& values);
  /// Adds ones to a stretch of the diagonal.
  void add_identity(Index variable, Index block, Index first, Index count);

  [[nodiscard]] SdpSolution solve() const;

 private:
  class InteriorPoint;

  struct Entry {
    int row;
    int column;
    Complex value;
  };
  /// The entries of a lower triangular E with F = E + E'. Those in one place add up.
  using Half = std::vector<Entry>;
  struct Block {
    Index size;
    Half constant;
    /// By variable, as far as the last that has an entry.
    std::vector<Half> slopes;
  };

  std::vector<Block> blocks_;
  std::vector<double> costs_;
  std::vector<double> starts_;
};

}  // namespace qestim::detail
