// The part of OdeSolver that goes a period at a time.

#include <algorithm>
#include <cmath>
#include <limits>
#include <numbers>

#include "core/solvers/ode_solver.hpp"
#include "core/steppers/squaring.hpp"

namespace qestim::detail {
namespace {

/// Of the maps for an envelope, so many only check the others.
constexpr int kCheckingMaps = 2;

/// The polynomial through the maps of some periods, in the barycentric form: Berrut and Trefethen,
/// SIAM Rev. 46, 501 (2004). A map is the images of the unit states, end to end.
class MapPolynomial {
 public:
  /// Through the whole numbers that are nearest to Chebyshev's points.
  MapPolynomial(Index periods, int count) : weights_(count, 1) {
    const auto last = static_cast<double>(periods - 1);
    for (int i = 0; i < count; ++i) {
      nodes_.push_back(
          std::round(last * std::pow(std::sin(std::numbers::pi * (i + 0.5) / (2 * count)), 2)));
    }
    for (int i = 0; i < count; ++i) {
      for (int k = 0; k < count; ++k) weights_[i] *= k == i ? 1 : last / (nodes_[i] - nodes_[k]);
    }
  }

  [[nodiscard]] const std::vector<double>& nodes() const { return nodes_; }

  /// In the order of the nodes.
  void add(std::span<const RealJet> images) {
    if (first_.empty()) {
      for (const RealJet& image : images)
        first_.insert(first_.end(), image.data(), image.data() + image.size());
    }
    // Only the changes are summed, which are small, and so are their rounding errors.
    auto reference = first_.begin();
    for (const RealJet& image : images) {
      for (Index k = 0; k < image.size(); ++k) changes_.push_back(image.data()[k] - *reference++);
    }
  }

  const std::vector<double>& at(double period) {
    const bool is_node = std::ranges::binary_search(nodes_, period);
    map_.assign(first_.size(), 0);
    Eigen::Map<RealVector> map(map_.data(), std::ssize(map_));
    double sum = 0;
    for (std::size_t i = 0; i < nodes_.size(); ++i) {
      const double share =
          is_node ? double(nodes_[i] == period) : weights_[i] / (period - nodes_[i]);
      map += share * Eigen::Map<const RealVector>(&changes_[i * map_.size()], map.size());
      sum += share;
    }
    for (std::size_t k = 0; k < map_.size(); ++k) map_[k] = first_[k] + map_[k] / sum;
    return map_;
  }

 private:
  std::vector<double> nodes_;
  std::vector<double> weights_;
  std::vector<double> first_;
  std::vector<double> changes_;
  std::vector<double> map_;
};

/// The product rule, for a map as MapPolynomial holds it.
void apply_map(const std::vector<double>& map, const RealJet& state, RealJet& image) {
  const Index orders = state.rows();
  image.setZero(orders, state.cols());
  const double* entry = map.data();
  for (Index column = 0; column < state.cols(); ++column) {
    for (Index row = 0; row < state.cols(); ++row, entry += orders) {
      image(0, row) += entry[0] * state(0, column);
      for (Index a = 1; a < orders; ++a)
        image(a, row) += entry[0] * state(a, column) + entry[a] * state(0, column);
    }
  }
}

bool is_within(const std::vector<double>& map, std::span<const RealJet> images,
               const RealVector& allowed) {
  auto entry = map.begin();
  for (const RealJet& image : images) {
    for (Index k = 0; k < image.size(); ++k) {
      if (!(std::abs(*entry++ - image.data()[k]) <= allowed[k % image.rows()])) return false;
    }
  }
  return true;
}

}  // namespace

bool maps_pay(const Layout& layout, double product_cost, double maps, double periods) {
  // A period takes some hundred exponentials of ten products each.
  constexpr double kProductsPerPeriod = 2000;
  const double period = kProductsPerPeriod * product_cost;
  const auto size = static_cast<double>(layout.size());
  const double entries = static_cast<double>(1 + 2 * layout.unknowns) * size * size;
  const double applying =
      maps == 1 ? std::log2(periods) * 0.4 * size * entries : periods * maps * entries;
  // Chebyshev's points must round to different periods.
  return periods >= std::max(4.0, maps * maps / 2) &&
         maps * (1 + size / 2) * period + applying < periods * period / 2;
}

int maps_per_envelope(double tolerance) {
  return kCheckingMaps + std::clamp(static_cast<int>(6.5 - std::log10(tolerance)), 10, 20);
}

OdeSolver OdeSolver::map_of_period(double from, double period) {
  OdeSolver one(*dynamics_, *engine_, *steps_, pulse_, unit_states(dynamics_->generator.layout()),
                from, from + period);
  // Late in the evolution its ends are rounded coarsely, and that error would come back with every
  // period.
  one.stretch_ = period / ((from + period) - from);
  one.is_map_ = true;
  // Its errors count against the derivatives that they will be added to.
  for (Index order = 1; order < floor_.size(); ++order) {
    one.floor_[order] = std::max(floor_[order], states_[0].row(order).norm());
  }
  if (step_in_period_ > 0) {
    one.step_ = step_in_period_;
    one.most_steps_ = 2 * std::ceil(period / step_in_period_);
  }
  while (!one.is_done()) (void)one.take_block();
  step_in_period_ = one.step_;
  work_ += one.work_;
  return one;
}

bool OdeSolver::skip_periods() {
  const double period = dynamics_->periods.exact;
  if (period == 0) return false;
  const std::vector<double>& breaks = dynamics_->breaks;
  const auto next_break = std::ranges::upper_bound(breaks, time());
  const double end =
      std::min(cells_.segment_end(), next_break == breaks.end() ? HUGE_VAL : *next_break);
  // An edge that repeats must not lie just where the period is cut, and the last bit keeps the
  // break's own kick.
  const double start = time() + (dynamics_->kicks.empty() ? 0 : period * (2 - std::numbers::phi));
  const double periods = std::floor((end - start) / period - 1e-3);
  if (!maps_pay(dynamics_->generator.layout(), engine_->product_cost, 1, periods)) return false;

  cells_ = Cells(*dynamics_, time(), start);
  while (!is_done()) (void)take_block();
  OdeSolver one = map_of_period(start, period);
  apply_power(matrix_of_images(one.states_), static_cast<std::int64_t>(periods), states_);
  pass_periods(one, periods, start + periods * period);
  return true;
}

void OdeSolver::pass_periods(const OdeSolver& one, double periods, double end) {
  count(periods * one.phase_, 0);
  // The same rounding errors come back with every period.
  further_noise_ += periods * std::numeric_limits<double>::epsilon() * std::sqrt(one.pieces_);
  cells_ = Cells(*dynamics_, end, to_);
}

bool OdeSolver::follow_envelope() {
  const double period = dynamics_->periods.carrier;
  if (period == 0 || time() < plain_until_) return false;
  const Layout& layout = dynamics_->generator.layout();
  const int maps = maps_per_envelope(dynamics_->tolerance);
  const auto pays = [&](double periods) {
    return maps_pay(layout, engine_->product_cost, maps, periods);
  };
  const auto kicks = kicks_after(dynamics_->kicks, time());
  const double limit = std::min(cells_.segment_end(), kicks.empty() ? HUGE_VAL : kicks[0].time);
  const auto periods_until = [&](double end) { return std::floor((end - time()) / period - 1e-3); };
  plain_until_ = limit;
  if (!pays(periods_until(limit))) return false;

  CalmWalk walk(dynamics_->generator.functions(), dynamics_->model.duration,
                dynamics_->periods.envelope);
  const double end = walk.next(time(), limit).end;
  const double work_before = work_;
  const double work_per_period =
      maps * std::pow(layout.size(), 2) * static_cast<double>(floor_.size() + std::ssize(states_));
  for (double periods =
           std::floor(std::min({periods_until(end), kBlockWork / work_per_period, most_periods_}));
       pays(periods); periods = most_periods_) {
    if (!interpolate_periods(static_cast<Index>(periods))) {
      most_periods_ = std::floor(periods / 2);
      continue;
    }
    most_periods_ *= 1.2;
    work_ += periods * work_per_period;
    plain_until_ = 0;
    return true;
  }
  // A leg that ended for this work would get nowhere.
  work_ = work_before;
  // A short stretch may be the flank of a pulse, and a long one has failed its checks.
  most_periods_ = HUGE_VAL;
  plain_until_ = std::min(end, time() + 1e4 * period);
  return false;
}

bool OdeSolver::interpolate_periods(Index periods) {
  const double period = dynamics_->periods.carrier;
  const auto map_of = [&](double number) {
    return map_of_period(time() + number * period, period);
  };
  MapPolynomial maps(periods, maps_per_envelope(dynamics_->tolerance) - kCheckingMaps);
  for (const double node : maps.nodes()) maps.add(map_of(node).states_);
  // The polynomial is worst halfway between its nodes.
  const std::vector<double>& nodes = maps.nodes();
  const double inner = std::round((nodes[nodes.size() / 2] + nodes[nodes.size() / 2 + 1]) / 2);
  const double outer = std::round((nodes[1] + nodes[2]) / 2);
  const OdeSolver one = map_of(inner);
  if (!is_within(maps.at(inner), one.states_, one.allowed_)) return false;
  const OdeSolver other = map_of(outer);
  if (!is_within(maps.at(outer), other.states_, other.allowed_)) return false;

  RealJet image;
  for (Index number = 0; number < periods; ++number) {
    const std::vector<double>& map = maps.at(static_cast<double>(number));
    for (RealJet& state : states_) {
      apply_map(map, state, image);
      state.swap(image);
    }
  }
  pass_periods(one, static_cast<double>(periods), time() + static_cast<double>(periods) * period);
  return true;
}

}  // namespace qestim::detail
