#include "core/bounds/gauge.hpp"

#include <fmt/format.h>

#include "core/bounds/sdp.hpp"
#include "core/information/gram_schmidt.hpp"
#include "core/information/precision.hpp"
#include "core/numerics/error.hpp"
#include "core/numerics/linalg.hpp"
#include "core/numerics/products.hpp"

namespace qestim::detail {
namespace {

/// Complex entries in all changes together. A step of the solver then takes seconds.
constexpr double kMostGaugeEntries = 3e6;

RealVector pack_pair(const GaugePair& pair) {
  RealVector packed(2 * (pair.a.size() + pair.beta.size()));
  packed << real_view(pair.a), real_view(pair.beta);
  return packed;
}

double hermitian_norm(const Matrix& matrix) {
  return hermitian_spectrum(matrix).values.cwiseAbs().maxCoeff();
}

}  // namespace

std::vector<GaugePair> mixing_changes(const std::vector<Matrix>& operators, Index first) {
  const Index count = std::ssize(operators);
  const Index rows = operators[0].rows();
  if (std::pow(count, 3) * static_cast<double>(operators[0].size()) > kMostGaugeEntries) {
    throw RunError(
        fmt::format("the limit's semidefinite programme is too large: {} operators on {} levels",
                    count, operators[0].cols()));
  }
  std::vector<GaugePair> changes;
  const auto add = [&](Index j, Index k, Complex h) {
    const Matrix half = h * adjoint_times(operators[j], operators[k]);
    GaugePair& change = changes.emplace_back(
        GaugePair{Matrix::Zero((count - first) * rows, half.cols()), half + half.adjoint()});
    if (j >= first) change.a.middleRows((j - first) * rows, rows) += h * operators[k];
    if (k >= first) change.a.middleRows((k - first) * rows, rows) += std::conj(h) * operators[j];
  };
  for (Index j = 0; j < count; ++j) {
    for (Index k = 0; k <= j; ++k) {
      add(j, k, 1);
      if (k < j) add(j, k, {0, 1});
    }
  }
  return changes;
}

Gauge::Gauge(const GaugePair& start, const std::vector<GaugePair>& changes)
    : rows_(start.a.rows()),
      dimension_(start.beta.rows()),
      start_(pack_pair(start)),
      changes_(start_.size(), std::ssize(changes)) {
  for (Index p = 0; p < changes_.cols(); ++p) changes_.col(p) = pack_pair(changes[p]);
}

GaugePair Gauge::unpack(const RealVector& packed) const {
  return {complex_view(packed.data(), rows_, dimension_),
          complex_view(packed.data() + 2 * rows_ * dimension_, dimension_, dimension_)};
}

/// In units where a sum of `cost` becomes |A|^2 + |beta|^power = 1.
Gauge::Scaled Gauge::scaled(double cost, double weight, int power) const {
  Scaled problem{1 / std::sqrt(cost), std::pow(weight / cost, 1.0 / power), {}, {}};
  RealVector scales = RealVector::Constant(start_.size(), problem.beta_scale);
  scales.head(2 * rows_ * dimension_).setConstant(problem.a_scale);
  GramSchmidt<double> span(start_.size(), changes_.cols());
  for (Index p = 0; p < changes_.cols(); ++p) {
    const RealVector change = scales.cwiseProduct(changes_.col(p));
    span.add(change, 1e3 * kRounding * change.norm());
  }
  problem.centre = scales.cwiseProduct(start_);
  for (int pass = 0; pass < 2; ++pass) span.remove_from(problem.centre);
  problem.changes = span.basis();
  return problem;
}

GaugeOptimum Gauge::measure(const Scaled& problem, const RealVector& packed, double weight,
                            int power) const {
  const GaugePair pair = unpack(packed);
  const double alpha = hermitian_norm(adjoint_times(pair.a, pair.a)) / std::pow(problem.a_scale, 2);
  const double beta = weight > 0 ? hermitian_norm(pair.beta) / problem.beta_scale : 0;
  return {alpha, beta, {alpha + weight * std::pow(beta, power), 0}};
}

GaugeOptimum Gauge::minimise(double weight, int power) const {
  const GaugePair start = unpack(start_);
  const double first_cost = start.a.squaredNorm() + weight * std::pow(start.beta.norm(), power);
  if (first_cost == 0) return {};
  // Least squares comes within a modest factor of the minimum, which fixes the units.
  double unit = first_cost;
  Scaled problem = scaled(unit, weight, power);
  GaugeOptimum best = measure(problem, problem.centre, weight, power);
  for (int round = 0; round < 20 && best.cost.value < unit / 2; ++round) {
    if (best.cost.value <= std::pow(kRounding, 2) * first_cost) return {};
    unit = best.cost.value;
    problem = scaled(unit, weight, power);
    best = measure(problem, problem.centre, weight, power);
  }

  // |M|^2 <= t is [[t, M'], [M, 1]] >= 0, and |M| <= t is [[t, M'], [M, t]] >= 0.
  Sdp sdp;
  const double roof = 1 + 2 * best.cost.value / unit;
  const Index d = dimension_;
  for (Index p = 0; p < problem.changes.cols(); ++p) sdp.add_variable(0, 0);
  const auto add_norm = [&](Matrix GaugePair::*part, Index rows, bool squared) {
    const Index block = sdp.add_block(d + rows);
    const Index bound = sdp.add_variable(1, roof);
    sdp.add_identity(bound, block, 0, d);
    sdp.add_identity(squared ? Sdp::kConstant : bound, block, d, rows);
    sdp.add_below(Sdp::kConstant, block, d, unpack(problem.centre).*part);
    for (Index p = 0; p < problem.changes.cols(); ++p) {
      sdp.add_below(p, block, d, unpack(problem.changes.col(p)).*part);
    }
  };
  add_norm(&GaugePair::a, rows_, true);
  if (weight > 0) add_norm(&GaugePair::beta, d, power == 2);
  const SdpSolution solution = sdp.solve();
  const RealVector packed =
      problem.centre + problem.changes * solution.point.head(problem.changes.cols());
  const GaugeOptimum found = measure(problem, packed, weight, power);
  if (found.cost.value < best.cost.value) best = found;
  best.cost.gap = std::max(0.0, best.cost.value - unit * solution.lower);
  return best;
}

}  // namespace qestim::detail
