#include "core/objectives/bayes_cost.hpp"

#include <cmath>

#include "core/blocks/block_state.hpp"
#include "core/information/information.hpp"
#include "core/numerics/linalg.hpp"
#include "core/numerics/products.hpp"
#include "core/numerics/rounding.hpp"

namespace qestim::detail {
namespace {

/// The sum of the singular values of A. With A = U S V', its derivative is U V'.
double nuclear_norm(const Matrix& a, Matrix& slope) {
  // The eigenvalues of this are plus and minus the singular values, to full absolute accuracy.
  const Index d = a.rows();
  Matrix doubled = Matrix::Zero(2 * d, 2 * d);
  doubled.bottomLeftCorner(d, d) = a.adjoint();
  const auto [values, vectors] = hermitian_spectrum(std::move(doubled));
  const Index rank = (values.tail(d).array() > kRounding * values[2 * d - 1]).count();
  slope.setZero(d, d);
  if (rank > 0) {
    slope = 2 * times_adjoint(vectors.topRightCorner(d, rank), vectors.bottomRightCorner(d, rank));
  }
  return values.tail(rank).sum();
}

}  // namespace

BayesCost::BayesCost(const RealMatrix& weight, std::optional<Index> phase)
    : weight_(weight), phase_(phase) {
  if (!phase) return;
  const Index last = weight.rows();
  weight_.conservativeResizeLike(RealMatrix::Zero(last + 1, last + 1));
  weight_(last, last) = weight(*phase, *phase);
}

RealVector BayesCost::features(const RealVector& offset) const {
  if (!phase_) return offset;
  RealVector all(size());
  all << offset, std::cos(offset[*phase_]);
  all[*phase_] = std::sin(offset[*phase_]);
  return all;
}

RealVector BayesCost::offset_of(const RealVector& features) const {
  if (!phase_) return features;
  RealVector offset = features.head(size() - 1);
  offset[*phase_] = std::atan2(features[*phase_], features[size() - 1]);
  return offset;
}

double BayesCost::spread(const RealMatrix& second_moment) const {
  RealMatrix squares = second_moment;
  if (phase_) squares(*phase_, *phase_) = 1;
  return weight_.topLeftCorner(squares.rows(), squares.cols()).cwiseProduct(squares).sum();
}

RealVector BayesCost::best_estimate(double probability, const RealVector& moment) const {
  return features(offset_of(moment / probability));
}

double BayesCost::gain(double probability, const RealVector& moment,
                       const RealVector& estimate) const {
  return estimate.dot(weight_ * (2 * moment - probability * estimate));
}

RealVector BayesCost::gain_slopes(const RealVector& estimate) const {
  const RealVector weighted = weight_ * estimate;
  RealVector slopes(1 + size());
  slopes << -estimate.dot(weighted), 2 * weighted;
  return slopes;
}

double BayesCost::quantum_gain(const StateJet& moments, StateJet* gradient) const {
  if (phase_ && weight_(*phase_, *phase_) > 0) return periodic_gain(moments, gradient);
  // x rho stands where a derivative would, so Tr(rho L_a L_b) is a Fisher matrix.
  SldInformation information(Division::kPlain);
  const double gain = weight_.cwiseProduct(information.compute(moments)).sum();
  if (gradient != nullptr) information.differentiate(moments, weight_, *gradient);
  return gain;
}

double BayesCost::periodic_gain(const StateJet& moments, StateJet* gradient) const {
  const double weight = weight_(*phase_, *phase_);
  const Complex i(0, 1);
  double norm = 0;
  const auto add_part = [&](const StateJet& part) {
    Matrix turn;
    norm += nuclear_norm(part.drho.back() + i * part.drho[*phase_], turn);
    const Matrix zero = Matrix::Zero(turn.rows(), turn.cols());
    StateJet slope{zero, std::vector(part.drho.size(), zero)};
    slope.drho.back() = weight * (turn + turn.adjoint());
    slope.drho[*phase_] = weight * i * (turn.adjoint() - turn);
    return slope;
  };
  StateJet slope =
      moments.blocks ? zero_blocks(moments.blocks, moments.drho.size()) : add_part(moments);
  for (Index block = 0; moments.blocks && block < moments.blocks->count(); ++block) {
    if (has_weight(moments, block)) set_block(add_part(block_of(moments, block)), block, slope);
  }
  if (gradient != nullptr) *gradient = std::move(slope);
  return weight * (2 * norm - 1);
}

}  // namespace qestim::detail
