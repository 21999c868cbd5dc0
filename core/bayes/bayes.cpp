#include "core/bayes/bayes.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "core/bayes/bounds_error.hpp"
#include "core/bayes/fit.hpp"
#include "core/bayes/likelihood.hpp"
#include "core/bounds/checks.hpp"
#include "core/numerics/error.hpp"
#include "core/operators/sic_detector.hpp"

namespace qestim::detail {
namespace {

bool is_table_for(const RealMatrix& table, const Grid& grid) {
  return table.rows() == grid.unknowns() && table.cols() == grid.size() && table.allFinite();
}

Prior checked_prior(const PriorTable& table) {
  require(!table.axes.empty(), "the prior has no axis");
  std::vector<GridAxis> axes;
  axes.reserve(table.axes.size());
  for (const RealVector& points : table.axes)
    axes.emplace_back(fmt::format("x{}", axes.size()), points);
  Grid grid(std::move(axes));
  if (table.density.size() == 0 && table.slopes.size() == 0) return Prior(std::move(grid));
  require(table.density.size() == grid.size(), "the prior needs a density for each grid point");
  require(table.slopes.size() == 0 || is_table_for(table.slopes, grid),
          "the prior's slopes must be finite, and unknowns x points");
  return {std::move(grid), table.density, table.slopes, "the prior"};
}

/// Of values that are a grid point.
Index number_of(const Grid& grid, const double* values) {
  Index number = 0;
  for (Index a = 0; a < grid.unknowns(); ++a) {
    const RealVector& points = grid.axes()[a].points;
    number += grid.stride(a) *
              (std::lower_bound(points.begin(), points.end(), values[a]) - points.begin());
  }
  return number;
}

StateFunction look_up(const Grid& grid, std::span<const StateJet> states) {
  require(std::ssize(states) == grid.size(),
          fmt::format("there are {} states for {} grid points", states.size(), grid.size()));
  return [&grid, states](const RealVector& point) { return states[number_of(grid, point.data())]; };
}

/// Checks every state that the caller gives.
class GivenFamily final : public StateFamily {
 public:
  GivenFamily(const Grid& grid, StateFunction state_at, Derivatives derivatives)
      : grid_(grid),
        state_at_(std::move(state_at)),
        derivatives_(derivatives),
        dimension_(state_at_(grid.point(0)).rho.rows()) {}

  void evaluate(const RealMatrix& points, std::vector<StateJet>& states) override {
    states.resize(points.cols());
    for (Index k = 0; k < points.cols(); ++k) {
      try {
        states[k] = checked(state_at_(points.col(k)));
      } catch (const InputError& error) {
        throw InputError(
            fmt::format("{} (at {})", error.what(), describe_point(grid_.names(), points.col(k))));
      }
    }
  }

  [[nodiscard]] Index batch() const override { return 16; }
  [[nodiscard]] Index dimension() const { return dimension_; }

 private:
  [[nodiscard]] StateJet checked(StateJet state) const {
    require(state.rho.rows() == dimension_, "the states differ in size");
    const bool is_bare = derivatives_ == Derivatives::kWithout;
    if (is_bare) state.drho.assign(grid_.unknowns(), Matrix::Zero(dimension_, state.rho.cols()));
    require(std::ssize(state.drho) == grid_.unknowns(), "a state needs a derivative for each axis");
    check_state(state);
    if (is_bare) state.drho.clear();
    return state;
  }

  const Grid& grid_;
  StateFunction state_at_;
  Derivatives derivatives_;
  Index dimension_;
};

bool is_equally_spaced(const GridAxis& axis) {
  const RealVector even = spaced_points(axis.from(), axis.to(), axis.size());
  return (axis.points - even).cwiseAbs().maxCoeff() <= 1e-4 * axis.step();
}

BayesQuantity quantity_named(const std::string& name, const Grid& grid) {
  const auto found = std::ranges::find(bayes_quantities(), name, &BayesQuantity::name);
  require(found != bayes_quantities().end(), fmt::format("there is no quantity '{}'", name));
  require(!found->takes_one_unknown() || grid.unknowns() == 1,
          fmt::format("'{}' takes exactly one unknown", name));
  if (found->kind == BayesQuantity::Kind::kZivZakai) {
    require(is_equally_spaced(grid.axes()[0]), "'qzzb' needs equally spaced points");
  }
  return *found;
}

std::vector<PointFunction> bias_functions(const BayesOptions& options, const Grid& grid) {
  std::vector<PointFunction> functions;
  if (options.bias.size() == 0 && options.bias_slopes.size() == 0) return functions;
  require(is_table_for(options.bias, grid) && is_table_for(options.bias_slopes, grid),
          "the bias and its slopes must both be finite, and unknowns x points");
  for (Index a = 0; a < grid.unknowns(); ++a) {
    functions.emplace_back([&, a](std::span<const double> point, std::span<double> jet) {
      const Index number = number_of(grid, point.data());
      std::ranges::fill(jet, 0.0);
      jet[0] = options.bias(a, number);
      jet[1 + a] = options.bias_slopes(a, number);
      return true;
    });
  }
  return functions;
}

BayesBounds given_bounds(const Prior& prior, const StateFunction& state_at, bool is_table,
                         const std::vector<std::string>& names, const BayesOptions& options) {
  const Grid& grid = prior.grid();
  const Index unknowns = grid.unknowns();
  BayesRequest request;
  for (const std::string& name : names) request.quantities.push_back(quantity_named(name, grid));
  GivenFamily family(grid, state_at, request.derivatives());
  if (request.needs_povm()) {
    if (!options.povm.empty()) check_povm(options.povm, family.dimension());
    request.povm = options.povm.empty() ? sic_detector(family.dimension()) : options.povm;
    request.estimator = options.estimator;
    require(
        options.estimator.size() == 0 ||
            (options.estimator.rows() == unknowns &&
             options.estimator.cols() == std::ssize(request.povm) && options.estimator.allFinite()),
        "the estimator must be finite, and unknowns x outcomes");
  }
  request.weight =
      options.weight.size() > 0 ? options.weight : RealMatrix::Identity(unknowns, unknowns);
  check_weight(request.weight, unknowns);
  request.bias = bias_functions(options, grid);
  request.has_states_off_grid = !is_table;
  const bool can_check =
      !is_table && request.bias.empty() && std::ranges::all_of(grid.axes(), is_equally_spaced);
  BayesFindings findings = can_check ? checked_grid_bounds(prior, family, request, Team()).findings
                                     : grid_bounds(prior, family, request, Team());
  BayesBounds bounds{{}, std::move(findings.warnings)};
  if (!request.povm.caveat().empty()) bounds.warnings.push_back(request.povm.caveat());
  for (std::size_t k = 0; k < names.size(); ++k) bounds.values[names[k]] = findings.values[k];
  return bounds;
}

}  // namespace
}  // namespace qestim::detail

namespace qestim {

BayesBounds bayes_bounds(const PriorTable& prior, const StateFunction& state_at,
                         const std::vector<std::string>& quantities, const BayesOptions& options) {
  return detail::given_bounds(detail::checked_prior(prior), state_at, false, quantities, options);
}

BayesBounds bayes_bounds(const PriorTable& prior, std::span<const StateJet> states,
                         const std::vector<std::string>& quantities, const BayesOptions& options) {
  const detail::Prior checked = detail::checked_prior(prior);
  return detail::given_bounds(checked, detail::look_up(checked.grid(), states), true, quantities,
                              options);
}

Inference infer(const PriorTable& prior, std::span<const StateJet> states, const Povm& povm,
                std::span<const int> outcomes, double credibility) {
  using namespace detail;
  const Prior checked = checked_prior(prior);
  const Grid& grid = checked.grid();
  GivenFamily family(grid, look_up(grid, states), Derivatives::kWithout);
  check_povm(povm, family.dimension());
  require(credibility > 0 && credibility < 1, "the credibility must lie between 0 and 1");
  const auto refuse = [&](std::size_t round, std::string_view cause) {
    throw InputError(fmt::format("the outcome {} of round {} {}", outcomes[round], round, cause));
  };
  for (std::size_t round = 0; round < outcomes.size(); ++round) {
    if (outcomes[round] < 0 || outcomes[round] >= std::ssize(povm))
      refuse(round, "is out of range");
  }
  const Team alone;
  Posterior posterior(checked, alone);
  Observations seen = count_outcomes(family, povm, outcomes);
  seen.has_states_off_grid = false;
  if (const auto round = add_outcomes(seen, grid, alone, posterior)) {
    refuse(*round, "has probability zero wherever the prior and the earlier outcomes allow");
  }
  PosteriorSummary summary = posterior.summarise(credibility);
  if (auto warning = test_fit(grid, posterior, seen, alone).warning) {
    summary.warnings.push_back(std::move(*warning));
  }
  return {posterior.density(), posterior.log_likelihood(), summary.mean,      summary.map,
          summary.mle,         summary.covariance,         summary.intervals, summary.warnings};
}

}  // namespace qestim
