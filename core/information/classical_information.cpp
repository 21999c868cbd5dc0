#include "core/blocks/block_state.hpp"
#include "core/information/information.hpp"

namespace qestim::detail {

const RealMatrix& ClassicalInformation::compute(const StateJet& state, const Detector& povm,
                                                double cutoff) {
  const Index unknowns = std::ssize(state.drho);
  povm.read(state, readings_);
  auto slopes = readings_.values.rightCols(unknowns);
  scores_.setZero(unknowns, slopes.rows());
  fisher_.setZero(unknowns, unknowns);
  for (Index y = 0; y < slopes.rows(); ++y) {
    for (Index a = 0; a < unknowns; ++a) {
      if (!(std::abs(slopes(y, a)) > readings_.errors(y, 1 + a))) slopes(y, a) = 0;
    }
    if (readings_.values(y, 0) <= std::max(readings_.errors(y, 0), cutoff)) continue;
    const double probability = divisor(readings_.values(y, 0), readings_.errors(y, 0), division_);
    for (Index a = 0; a < unknowns; ++a) {
      scores_(a, y) = slopes(y, a) / probability;
      for (Index b = 0; b <= a; ++b) fisher_(b, a) = fisher_(a, b) += scores_(a, y) * slopes(y, b);
    }
  }
  return fisher_;
}

void ClassicalInformation::differentiate(const StateJet& state, const Detector& povm,
                                         const RealMatrix& by_fisher, StateJet& gradient,
                                         DetectorSlope& by_detector) {
  by_readings_.setZero(scores_.cols(), 1 + scores_.rows());
  for (Index y = 0; y < scores_.cols(); ++y) {
    for (Index a = 0; a < scores_.rows(); ++a) {
      const double half = by_fisher.row(a).dot(scores_.col(y));
      by_readings_(y, 1 + a) = 2 * half;
      by_readings_(y, 0) -= scores_(a, y) * half;
    }
  }
  povm.pull_back(state, readings_, by_readings_, gradient, by_detector);
}

RealMatrix ClassicalInformation::doubt(const StateJet& state, const Detector& povm) const {
  RealMatrix doubts = RealMatrix::Zero(scores_.cols(), scores_.rows());
  const double blur = state.noise + kRounding * static_cast<double>(dimension_of(state));
  for (Index a = 0; a < doubts.cols(); ++a) {
    const Matrix& derivative = state.drho[a];
    const double least_growth = blur * derivative.squaredNorm();
    RealVector growths;
    for (Index y = 0; y < doubts.rows(); ++y) {
      const double error = readings_.errors(y, 0);
      if (readings_.values(y, 0) > error) {
        doubts(y, a) = scores_(a, y) * error * scores_(a, y);
        continue;
      }
      // Where p = 0 but M d rho is not, p grows as x^2, and dp^2 / p has a limit of this order.
      if (growths.size() == 0) growths = povm.growths(readings_, state, a);
      if (growths[y] > least_growth) doubts(y, a) = 4 * growths[y];
      const double slope = readings_.values(y, 1 + a);
      if (slope != 0) doubts(y, a) += slope * slope / error;
    }
  }
  return doubts;
}

}  // namespace qestim::detail
