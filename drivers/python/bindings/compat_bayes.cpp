#include "drivers/python/bindings/compat_bayes.hpp"

#include <algorithm>
#include <utility>

#include "core/adaptive/expected_information.hpp"
#include "core/adaptive/working_point.hpp"
#include "core/bayes/grid_bounds.hpp"
#include "core/bounds/checks.hpp"
#include "core/numerics/error.hpp"

namespace qestim::detail::compat {
namespace {

Index nearest_point(const Grid& grid, const double* values) {
  Index number = 0;
  for (Index a = 0; a < grid.unknowns(); ++a) {
    number += grid.stride(a) * std::lround(place_on(grid.axes()[a], values[a]));
  }
  return number;
}

bool is_within(const Grid& grid, const double* values) {
  return std::ranges::all_of(grid.axes(), [&](const GridAxis& axis) {
    const double value = *values++;
    const double slack = kOnPoint * axis.step();
    return value >= axis.from() - slack && value <= axis.to() + slack;
  });
}

RealVector logarithms(const RealVector& values) {
  return values.unaryExpr([](double value) { return std::log(value); });
}

/// Lets the user stop a pass over the grid.
class TickingFamily final : public StateFamily {
 public:
  TickingFamily(StateFamily& family, const Tick& tick) : family_(family), tick_(tick) {}

  void evaluate(const RealMatrix& points, std::vector<StateJet>& states) override {
    tick_(0, 0);
    family_.evaluate(points, states);
  }
  [[nodiscard]] Index batch() const override { return family_.batch(); }

 private:
  StateFamily& family_;
  const Tick& tick_;
};

}  // namespace

std::pair<Matrix, std::vector<std::string>> table_bound(StateTable& table, const std::string& name,
                                                        const Detector& povm,
                                                        const BayesOptions& options,
                                                        const Tick& tick) {
  const Grid& grid = table.grid();
  const auto quantity = std::ranges::find(bayes_quantities(), name, &BayesQuantity::name);
  require(quantity != bayes_quantities().end(), "there is no such quantity");
  BayesRequest request{{*quantity}, povm, options.weight, {}, options.estimator};
  request.has_states_off_grid = false;
  for (Index a = 0; a < options.bias.rows(); ++a) {
    request.bias.emplace_back([&, a](std::span<const double> point, std::span<double> jet) {
      const Index number = nearest_point(grid, point.data());
      std::ranges::fill(jet, 0.0);
      jet[0] = options.bias(a, number);
      jet[1 + a] = options.bias_slopes(a, number);
      return true;
    });
  }
  TickingFamily family(table, tick);
  BayesFindings findings = grid_bounds(table.prior(), family, request, Team());
  // The engine has normalised the prior. Each formula is of degree 1 in it, but Van Trees' of -1.
  const bool is_inverse = quantity->kind == BayesQuantity::Kind::kVanTrees;
  const double factor = is_inverse ? 1 / table.mass() : table.mass();
  for (Complex& entry : findings.values[0].reshaped()) entry *= factor;
  return {std::move(findings.values[0]), std::move(findings.warnings)};
}

RealVector working_point(StateTable& table, const Detector& povm, const RealMatrix& weight) {
  const auto best = best_working_point(table.grid(), table, povm, weight, Team());
  require(best.has_value(), "the unknowns cannot be estimated at any point of x");
  return best->point;
}

TableInference::TableInference(StateTable& table, Detector povm)
    : table_(table),
      povm_(std::move(povm)),
      posterior_(table.prior(), alone_),
      points_(table.grid().points(0, table.grid().size())) {}

RealVector TableInference::shifted_logs(int outcome, const RealVector& shift, double& beyond) {
  const RealMatrix points = points_.colwise() + shift;
  require(outcome >= 0 && outcome < std::ssize(povm_), "the outcome is out of range");
  const Index row = outcome;
  RealVector chances = outcome_probabilities(table_, points, povm_.only({&row, 1})).row(0);
  if (shift.isZero(0)) return unshifted_logs_[outcome] = logarithms(chances);
  const RealVector within = RealVector::NullaryExpr(points.cols(), [&](Index k) {
    return is_within(table_.grid(), points.col(k).data()) ? 1.0 : 0.0;
  });
  const RealVector masses = density().cwiseProduct(posterior_.weights()).cwiseProduct(within);
  beyond = 1 - masses.sum();
  const double mean_chance = masses.dot(chances) / masses.sum();
  // If no point within explains the outcome, it speaks for those beyond.
  return logarithms((within.array() > 0).select(chances, mean_chance > 0 ? mean_chance : 1));
}

double TableInference::observe(int outcome, const RealVector& shift) {
  double beyond = 0;
  const bool is_known = shift.isZero(0) && unshifted_logs_.contains(outcome);
  RealVector logs = is_known ? unshifted_logs_[outcome] : shifted_logs(outcome, shift, beyond);
  logs += posterior_.log_likelihood();
  if (!std::isfinite((logs + posterior_.log_prior()).maxCoeff())) {
    throw InputError("the outcome " + std::to_string(outcome) +
                     " has probability zero wherever the prior and the earlier outcomes allow");
  }
  posterior_.log_likelihood().swap(logs);
  return beyond;
}

RealVector TableInference::estimate(const std::string& estimator) const {
  if (estimator == "mean") return posterior_.mean(density());
  return table_.grid().point((estimator == "MAP" ? posterior_.map() : posterior_.mle()).item);
}

std::pair<RealVector, RealVector> TableInference::room() const {
  // Of its height: where the peak ends.
  constexpr double kFoot = 1e-3;
  const Grid& grid = table_.grid();
  RealVector heights = density();
  std::vector<Index> front{posterior_.map().item};
  const double foot = kFoot * heights[front[0]];
  RealVector lowest = points_.col(front[0]);
  RealVector highest = lowest;
  while (!front.empty()) {
    const Index point = front.back();
    front.pop_back();
    if (!(std::exchange(heights[point], 0) > foot)) continue;
    lowest = lowest.cwiseMin(points_.col(point));
    highest = highest.cwiseMax(points_.col(point));
    for (Index a = 0; a < grid.unknowns(); ++a) {
      if (grid.place(point, a) > 0) front.push_back(point - grid.stride(a));
      if (grid.place(point, a) + 1 < grid.axes()[a].size()) front.push_back(point + grid.stride(a));
    }
  }
  return {points_.col(0) - lowest, points_.col(grid.size() - 1) - highest};
}

RealVector TableInference::shift_towards(const RealVector& target) const {
  const auto [least, most] = room();
  return (target - estimate("MAP")).cwiseMax(least).cwiseMin(most);
}

RealVector TableInference::informative_shift() {
  // The scan needs equal steps, which the table's own need not be.
  std::vector<GridAxis> axes;
  for (const GridAxis& axis : table_.grid().axes()) {
    axes.emplace_back(axis.name, spaced_points(axis.from(), axis.to(), axis.size()));
  }
  const Grid even(std::move(axes));
  const RealVector heights = density();
  std::vector<double> masses(even.size());
  for (Index k = 0; k < even.size(); ++k) {
    masses[nearest_point(even, points_.col(k).data())] +=
        heights[k] * std::abs(posterior_.weights()[k]);
  }
  ShiftedLikelihood likelihood(even, table_, povm_, RealVector::Zero(even.unknowns()));
  const auto [least, most] = room();
  likelihood.allow({likelihood.steps_of(least), likelihood.steps_of(most)});
  return likelihood.shift_of(most_informative_shift(even, masses, likelihood, alone_));
}

PhaseRule phase_rule(const RealVector& points, const RealVector& density) {
  const Prior prior = tabulated_prior({{points}, density});
  const RealVector masses =
      prior.density(0, points.size()).cwiseProduct(prior.grid().axes()[0].weights);
  return {points, masses / masses.sum()};
}

}  // namespace qestim::detail::compat
