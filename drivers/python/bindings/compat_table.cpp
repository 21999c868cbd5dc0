#include "drivers/python/bindings/compat_table.hpp"

#include <algorithm>

#include "core/bounds/checks.hpp"
#include "core/information/precision.hpp"

namespace qestim::detail::compat {
namespace {

/// Stores the Hermitian part of a 2 x 2 matrix, and says whether that is all of it.
bool store_hermitian_part(const Complex* rows, Complex* columns) {
  const Complex corner = rows[1] / 2.0 + std::conj(rows[2]) / 2.0;
  columns[0] = rows[0].real();
  columns[1] = std::conj(corner);
  columns[2] = corner;
  columns[3] = rows[3].real();
  const auto size = [](Complex z) { return std::abs(z.real()) + std::abs(z.imag()); };
  const double rest = std::abs(rows[0].imag()) + std::abs(rows[3].imag()) + size(rows[1] - corner);
  // Well inside the tolerance, so that `check_state` judges all doubtful cases.
  return rest <= kInputTolerance / 16 * (size(columns[0]) + size(columns[3]) + size(corner));
}

}  // namespace

Prior tabulated_prior(const PriorTable& table) {
  std::vector<GridAxis> axes;
  axes.reserve(table.axes.size());
  for (const RealVector& points : table.axes) {
    axes.emplace_back("x[" + std::to_string(axes.size()) + "]", points);
  }
  return {Grid(std::move(axes)), table.density, table.slopes, "p"};
}

double place_on(const GridAxis& axis, double value) {
  const RealVector& x = axis.points;
  // The usual case: a point of an evenly spaced axis.
  const double steps = (value - x[0]) / (x[1] - x[0]) + 0.5;
  if (steps >= 0 && steps < static_cast<double>(x.size()) && x[Index(steps)] == value) {
    return static_cast<double>(Index(steps));
  }
  const Index left = std::upper_bound(x.begin() + 1, x.end() - 1, value) - x.begin() - 1;
  const double share = std::clamp((value - x[left]) / (x[left + 1] - x[left]), 0.0, 1.0);
  const bool is_on_point = std::abs(share - std::round(share)) < kOnPoint;
  return static_cast<double>(left) + (is_on_point ? std::round(share) : share);
}

StateTable::StateTable(const PriorTable& prior, const GivenStates& given, std::optional<double> eps)
    : prior_(tabulated_prior(prior)),
      mass_(grid().weights(0, grid().size()).dot(prior.density)),
      levels_(given.levels),
      derivatives_(std::ssize(given.slopes) / std::ssize(given.states)),
      jets_((1 + derivatives_) * levels_ * levels_, grid().size()),
      noise_(RealVector::Zero(grid().size())) {
  require(std::ssize(given.states) + std::ssize(given.slopes) == jets_.size(),
          "the states do not fit the grid");
  for (Index point = 0; point < grid().size(); ++point) {
    if (levels_ != 2 || !store_physical_qubit(given, point, eps)) store(given, point, eps);
  }
}

/// What `store` does, in closed form. Returns false where that has more to do.
bool StateTable::store_physical_qubit(const GivenStates& given, Index point,
                                      std::optional<double> eps) {
  Complex* rho = stored(point, 0).data();
  if (!store_hermitian_part(&given.states[4 * point], rho)) return false;
  for (Index a = 0; a < derivatives_; ++a) {
    const Complex* slope = &given.slopes[4 * (point * derivatives_ + a)];
    if (!store_hermitian_part(slope, rho + 4 * (1 + a))) return false;
  }
  const double trace = rho[0].real() + rho[3].real();
  const double tilt = (rho[0].real() - rho[3].real()) / 2;
  const double radius = std::sqrt(tilt * tilt + std::norm(rho[1]));
  const double low = trace / 2 - radius;
  const double high = trace / 2 + radius;
  if (!(std::abs(trace - 1) <= kInputTolerance / 2 && low >= -kInputTolerance / 2)) return false;
  if (!eps || low > *eps) return true;
  if (*eps > high / 2) return false;
  Eigen::Map<Eigen::Matrix2cd> state(rho);
  const double least = low > 2 * kRounding ? low : std::max(*eps, kRounding);
  for (Index a = 0; a < derivatives_ && first_loss_.empty(); ++a) {
    const Eigen::Map<const Eigen::Matrix2cd> slope(rho + 4 * (1 + a));
    const double of_low =
        (high * slope.trace() - state.conjugate().cwiseProduct(slope).sum()).real() / (high - low);
    if (matters(of_low * of_low / least + low * slope.squaredNorm(), slope.squaredNorm(), 0))
      return false;
  }
  state = high / (high - low) * (state - low * Eigen::Matrix2cd::Identity());
  noise_[point] = std::min(*eps, 2 * kRounding * high);
  return true;
}

void StateTable::store(const GivenStates& given, Index point, std::optional<double> eps) {
  const auto matrix = [&](std::span<const Complex> all, Index number) -> Matrix {
    return RowMajorMatrix::Map(&all[number * levels_ * levels_], levels_, levels_);
  };
  StateJet state{matrix(given.states, point), {}};
  for (Index a = 0; a < derivatives_; ++a) {
    state.drho.push_back(matrix(given.slopes, point * derivatives_ + a));
  }
  if (fault_.empty()) {
    fault_ = fault_of([&] { check_state(state); });
    if (!fault_.empty()) fault_ += " at " + grid().describe(point);
  }
  bool loses = false;
  std::tie(state, loses) = cleaned(std::move(state), eps);
  if (loses && first_loss_.empty()) first_loss_ = grid().describe(point);
  stored(point, 0) = state.rho;
  for (Index a = 0; a < derivatives_; ++a) stored(point, 1 + a) = state.drho[a];
  noise_[point] = state.noise;
}

void StateTable::interpolate(const double* point, StateJet& state) {
  corners_.assign(1, {0, 1});
  for (Index a = 0; a < grid().unknowns(); ++a) {
    const double place = place_on(grid().axes()[a], point[a]);
    const auto left = static_cast<Index>(place);
    const double share = place - static_cast<double>(left);
    for (std::size_t k = corners_.size(); k-- > 0;) {
      const Index number = corners_[k].first + grid().stride(a) * left;
      const double weight = corners_[k].second;
      corners_[k] = {number, weight * (1 - share)};
      if (share > 0) corners_.emplace_back(number + grid().stride(a), weight * share);
    }
  }
  const Index base = corners_[0].first;
  state.noise = noise_[base];
  state.drho.resize(derivatives_);
  for (Index order = 0; order <= derivatives_; ++order) {
    Matrix& matrix = order == 0 ? state.rho : state.drho[order - 1];
    matrix = stored(base, order);
    for (const auto& [number, weight] : std::span(corners_).subspan(1)) {
      matrix += weight * (stored(number, order) - stored(base, order));
    }
  }
}

StateJet StateTable::state_at(const RealVector& point) {
  require(point.size() == grid().unknowns(), "the point needs a value for each unknown");
  StateJet state;
  interpolate(point.data(), state);
  return state;
}

void StateTable::evaluate(const RealMatrix& points, std::vector<StateJet>& states) {
  states.resize(points.cols());
  for (Index k = 0; k < points.cols(); ++k) interpolate(points.col(k).data(), states[k]);
}

}  // namespace qestim::detail::compat
