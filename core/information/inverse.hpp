#pragma once

#include <string>

#include "core/numerics/types.hpp"

namespace qestim::detail {

/// The inverse of a Fisher matrix on the unknowns that can be told apart. Singularity is judged
/// at unit diagonal, so the units of the unknowns do not matter.
template <class Scalar>
class FisherInverse {
 public:
  using Square = Eigen::Matrix<Scalar, Eigen::Dynamic, Eigen::Dynamic>;

  void assign(const Square& fisher);

  /// A generalised inverse, zero in the rows and columns of the unknowns that are not kept.
  [[nodiscard]] const Square& inverse() const { return inverse_; }
  /// A largest set of unknowns whose Fisher matrix is regular.
  [[nodiscard]] const std::vector<Index>& kept() const { return kept_; }
  /// A column for each direction along which nothing changes.
  [[nodiscard]] const Square& lost() const { return lost_; }
  /// The relative error that rounding may leave in the inverse.
  [[nodiscard]] double rounding() const;

  /// Whether `weight` asks for something that lies along this lost direction.
  [[nodiscard]] bool weighs(const RealMatrix& weight, Index direction) const;
  /// Re Tr W F^-1; infinite if a lost direction has weight.
  [[nodiscard]] double bound(const RealMatrix& weight) const;

 private:
  void sweep(Index pivot);
  void collect_lost();

  Square inverse_;
  Square lost_;
  RealVector scale_;
  std::vector<Index> kept_;
  std::vector<Index> rest_;
  double least_pivot_ = 1;
};

extern template class FisherInverse<double>;
extern template class FisherInverse<Complex>;

/// R with R R' = W and as few columns as possible. The rank is judged at unit diagonal.
[[nodiscard]] RealMatrix weight_root(const RealMatrix& weight);

/// Such as "x - 2*y", with the first coefficient scaled to 1.
[[nodiscard]] std::string name_combination(const RealVector& direction,
                                           const std::vector<std::string>& names);

}  // namespace qestim::detail
