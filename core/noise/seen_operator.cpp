#include "core/noise/seen_operator.hpp"

#include <algorithm>

#include "core/numerics/products.hpp"

namespace qestim::detail {
namespace {

/// Components below this share are rounding, or the error of the ODE solver.
constexpr double kLeastComponent = 1e-11;

Matrix without_trace(const Operator& op) {
  Matrix dense = *op.whole();
  dense.diagonal().array() -= dense.trace() / double(dense.rows());
  return dense;
}

void add_columns(const Matrix& slope, double factor, Index order, RealJet& sum) {
  for (Index k = 0; k < slope.size(); ++k) {
    sum(order, 2 * k) += factor * slope(k).real();
    sum(order, 2 * k + 1) += factor * slope(k).imag();
  }
}

/// W = V U, by the product rule.
void multiply_jets(const std::vector<Matrix>& v, const std::vector<Matrix>& u,
                   std::vector<Matrix>& w, Matrix& room) {
  w.resize(u.size());
  for (std::size_t order = 0; order < u.size(); ++order) {
    times(v[0], u[order], w[order]);
    if (order == 0 || v[order].isZero(0)) continue;
    times(v[order], u[0], room);
    w[order] += room;
  }
}

}  // namespace

SeenOperator::SeenOperator(const FramePath& path, const TimedOperator& op, const Layout& layout)
    : samples(1 + layout.unknowns, RealMatrix(layout.size(), std::ssize(path.samples))),
      path_(path),
      op_(op),
      layout_(layout) {
  for (const TimedOperator::Term& term : op.terms) {
    std::vector<Matrix>& jet = matrices_.emplace_back(1, without_trace(term.matrix.value));
    for (const Operator& slope : term.matrix.derivatives) jet.push_back(without_trace(slope));
  }
  // Those of the terms that each order is a sum of.
  RealVector sizes = RealVector::Zero(std::ssize(samples));
  std::vector<Matrix> u;
  std::vector<Matrix> v;
  std::vector<Matrix> w;
  Matrix seen;
  Matrix room;
  for (Index sample = 0; sample < std::ssize(path.samples); ++sample) {
    read_columns(path.at(sample), layout.dimension, u);
    fill(sample, v);
    multiply_jets(v, u, w, room);
    for (Index order = 0; order < sizes.size(); ++order) {
      adjoint_times(u[0], w[order], seen);
      if (order > 0) {
        adjoint_times(u[order], w[0], room);
        seen += room;
      }
      write_hermitian(seen, &samples[order](0, sample), 1);
      sizes[order] = std::max(sizes[order], w[order].norm());
    }
  }
  find_basis(sizes);
  RealMatrix components(basis.cols() * sizes.size(), path.points);
  for (Index order = 0; order < sizes.size() && basis.cols() > 0; ++order) {
    components.middleRows(order * basis.cols(), basis.cols()) =
        adjoint_times(basis, samples[order].leftCols(path.points));
  }
  signal = to_polynomials(path.cells, components);
}

void SeenOperator::fill(Index sample, std::vector<Matrix>& jet) const {
  if (!jet.empty() && !op_.depends_on_time()) return;
  jet.assign(samples.size(), Matrix::Zero(layout_.dimension, layout_.dimension));
  for (std::size_t k = 0; k < matrices_.size(); ++k) {
    const TimeFunction& function = op_.terms[k].factor;
    const ScalarJet factor = function ? function(time_inside(sample)) : ScalarJet{1, {}};
    for (std::size_t order = 0; order < jet.size(); ++order) {
      jet[order] += factor.value * matrices_[k][order];
      if (order > 0 && function) jet[order] += factor.derivatives[order - 1] * matrices_[k][0];
    }
  }
}

// The end of a wait may be an edge of V, or a point at which it has no value.
double SeenOperator::time_inside(Index sample) const {
  const double time = path_.samples[sample].time;
  if (sample < path_.points) return time;
  const double shift = 1e-13 * path_.duration;
  return (sample - path_.points) % 2 == 0 || time < shift ? time + shift : time - shift;
}

// Gram and Schmidt's method, taking the longest of what is left first.
void SeenOperator::find_basis(const RealVector& sizes) {
  const Index points = path_.points;
  RealMatrix left(layout_.size(), points * sizes.size());
  for (Index order = 0; order < sizes.size(); ++order) {
    left.middleCols(order * points, points) =
        samples[order].leftCols(points) / (sizes[order] > 0 ? sizes[order] : 1);
  }
  basis.resize(layout_.size(), 0);
  for (Index longest = 0; points > 0 && basis.cols() + 1 < layout_.size();) {
    if (!(left.colwise().squaredNorm().maxCoeff(&longest) > kLeastComponent * kLeastComponent))
      break;
    RealMatrix next = left.col(longest).normalized();
    if (basis.cols() > 0) next -= times(basis, adjoint_times(basis, next));
    // What rounding has put beside a sparse operator would fill the cumulant's matrix.
    next = (next.array().abs() < 1e-14).select(0, next.normalized());
    const RealMatrix shares = adjoint_times(next, left);
    for (Index k = 0; k < left.cols(); ++k) left.col(k) -= shares(0, k) * next;
    basis.conservativeResize(Eigen::NoChange, basis.cols() + 1);
    basis.rightCols(1) = next;
  }
}

// With W = V U and G the slopes, df/dU = 2 sum_o W_o G_o and df/dU_a = 2 W G_a.
void SeenOperator::pull_back(const std::vector<RealMatrix>& by_samples, FrameSlopes& slopes,
                             std::span<double> by_values) const {
  const bool is_varied = !by_values.empty() && std::ranges::any_of(op_.terms, [](const auto& term) {
    return term.factor && term.factor->holds().varied;
  });
  std::vector<Matrix> u;
  std::vector<Matrix> v;
  std::vector<Matrix> w;
  std::vector<Matrix> by_v(samples.size());
  Matrix slope;
  Matrix room;
  for (Index point = 0; point < path_.points; ++point) {
    read_columns(path_.at(point), layout_.dimension, u);
    fill(point, v);
    multiply_jets(v, u, w, room);
    for (Index order = 0; order < std::ssize(samples); ++order) {
      read_hermitian(&by_samples[order](0, point), 1, layout_.dimension, slope);
      times(w[order], slope, room);
      add_columns(room, 2, 0, slopes.by_points[point]);
      if (order > 0) {
        times(w[0], slope, room);
        add_columns(room, 2, order, slopes.by_points[point]);
      }
      if (!is_varied) continue;
      const Matrix back = times_adjoint(slope, u[0]);
      by_v[order] = times(u[0], back);
      if (order == 0) continue;
      room = times(u[order], back);
      by_v[0] += room + room.adjoint();
    }
    if (is_varied) pull_back_factors(path_.samples[point].time, by_v, by_values);
  }
}

void SeenOperator::pull_back_factors(double time, const std::vector<Matrix>& by_jet,
                                     std::span<double> by_values) const {
  const auto trace_of = [](const Matrix& slope, const Matrix& matrix) {
    return slope.conjugate().cwiseProduct(matrix).sum();
  };
  for (std::size_t k = 0; k < matrices_.size(); ++k) {
    const TimeFunction& factor = op_.terms[k].factor;
    if (!factor || !factor->holds().varied) continue;
    std::vector<Complex> by_factor(by_jet.size());
    for (std::size_t order = 0; order < by_jet.size(); ++order) {
      by_factor[0] += trace_of(by_jet[order], matrices_[k][order]);
      if (order > 0) by_factor[order] = trace_of(by_jet[order], matrices_[k][0]);
    }
    (void)factor->pull_back(time, by_factor, by_values);
  }
}

}  // namespace qestim::detail
