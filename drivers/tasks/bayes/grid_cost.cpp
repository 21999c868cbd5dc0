#include "drivers/tasks/bayes/grid_cost.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "core/bayes/grid_check.hpp"
#include "core/dynamics/propagation_time.hpp"
#include "core/generator/layout.hpp"
#include "core/information/information_time.hpp"
#include "drivers/job/prior.hpp"

namespace qestim::detail {
namespace {

constexpr double kGridPasses = 1 + kCoarseCheckPasses;
constexpr double kSecondsPerWrittenValue = 1.2e-7;

/// The states of a job's family.
struct FamilyCost {
  std::string method;
  StateSize state;
  /// Of a batch.
  double bytes = 0;
  double seconds_per_point = 0;
};

FamilyCost family_cost(const Setup& setup, Derivatives derivatives) {
  const Model& model = setup.model;
  const Shot shot{amplitudes(setup.design.pulse), &model.probe};
  const bool is_compiled = is_family_compiled(setup);
  const PropagationTime time =
      propagation_time(model, setup.solver, shot, {.is_by_series = is_compiled});
  const PropagationCost& cost = time.cost;
  const auto unknowns = double(model.unknowns.size());
  const bool has_derivatives = derivatives == Derivatives::kWith;
  StateSize state = StateSize::of(model, Layout::ends_as_ket(model, model.probe));
  state.unknowns = has_derivatives ? unknowns : 0;
  // A derivative takes two products, where the state takes one.
  const double share = has_derivatives ? 1 : 1 / (1 + 1.5 * unknowns);
  if (!is_compiled) {
    constexpr double kSecondsToReadModel = 4e-5;
    return {cost.method, state, cost.bytes, kSecondsToReadModel + share * time.of_first_shot()};
  }
  // Each point has a schedule of its own, and each lane several copies of its state.
  constexpr double kCopiesInBatch = 80;
  const double pieces = model.depends_on_time() ? double(model.steps) : double(model.segments);
  return {cost.method, state,
          cost.bytes + kCopiesInBatch * (1 + state.unknowns) * state.matrix_bytes(),
          pieces * (model.depends_on_time() ? 8e-8 : 1e-8) + share * time.in_lanes};
}

/// Each axis has its points and its weights.
double axis_points(const Grid& grid) {
  double points = 0;
  for (const GridAxis& axis : grid.axes()) points += double(axis.size());
  return points;
}

/// A posterior with its summaries and its checks, and the densities that the master writes.
WorkEstimate posterior_cost(const Grid& grid, double densities, int ranks) {
  const auto points = double(grid.size());
  const auto unknowns = double(grid.unknowns());
  const double files = unknowns > 1 ? 3 : 2;
  return {{},
          40 * axis_points(grid) + 8 * points * ((4 + unknowns) / ranks + files * densities),
          points * (1.4e-7 * (2 + unknowns) / ranks + kSecondsPerWrittenValue * densities)};
}

double posterior_points(const Prior& prior) {
  const Index particles = prior.sampling().particles;
  return double(particles > 0 ? particles : prior.grid().size());
}

/// For one point.
double likelihood_seconds(const Setup& setup, const FamilyCost& family, const InferSize& size) {
  constexpr double kSecondsPerStop = 1.5e-7;
  const double of_total = setup.readout.counts_photons() ? 3e-6 : 2e-7;
  return size.models * family.seconds_per_point +
         size.stops * classical_fisher_seconds(family.state, setup.measurement_cost) +
         (size.stops - 1) * kSecondsPerStop + size.totals * of_total;
}

/// The posterior narrows, and with it the range of its peak and the points that matter.
double solved_lattice_points(const Grid& grid, const AdaptSize& size) {
  const double of_fixed_point = double(grid.size()) * std::pow(1.7, grid.unknowns());
  return size.is_by_information ? size.lattice_points
                                : std::min(size.lattice_points, of_fixed_point);
}

}  // namespace

WorkEstimate bayes_bounds_cost(const Setup& setup, const BayesRequest& request, int ranks) {
  using enum BayesQuantity::Kind;
  const FamilyCost family = family_cost(setup, request.derivatives());
  const StateSize& state = family.state;
  const Grid& grid = setup.prior->grid();
  const auto points = double(grid.size());
  const auto unknowns = double(grid.unknowns());
  const double d = state.dimension;

  double bytes = family.bytes + 16 * axis_points(grid);
  double each = family.seconds_per_point + 5e-8 * unknowns;
  for (const BayesQuantity& quantity : request.quantities) {
    // These invert a Fisher matrix at every point.
    if (quantity.kind == kType1 || quantity.kind == kType3) each += 3e-8 * unknowns;
    // Every rank gathers the information at every point, and sorts that into the grid's order.
    if (quantity.kind == kOptimalBiased) bytes += points * (24.0 / ranks + (ranks > 1 ? 72 : 56));
  }
  if (request.uses(Fisher::kClassical))
    each += classical_fisher_seconds(state, setup.measurement_cost);
  if (request.needs_povm()) bytes += setup.measurement_cost.bytes_in_use(state.unknowns);
  for (const Fisher fisher : {Fisher::kSld, Fisher::kRld}) {
    if (!request.uses(fisher)) continue;
    each += quantum_fisher_seconds(state);
    bytes += quantum_fisher_bytes(state);
  }
  if (request.wants({kCostBound, kCost})) {
    // A sum of density matrices for each level of the tree, of every rank.
    bytes += 16 * d * d * (1 + unknowns) * (4 + (ranks > 1 ? 3 * ranks : 1) * std::log2(points));
    each += 1e-9 * (1 + unknowns) * (20 + 3 * d * d);
  }
  if (request.wants({kCost}))
    each += classical_fisher_seconds({d, 0, state.is_ket}, setup.measurement_cost);
  if (request.wants({kZivZakai})) {
    bytes += points * (state.matrix_bytes() + 40) * (2 + 1.0 / ranks);
    const double distance =
        state.is_ket ? 1e-9 * (10 + 1.5 * d) : (d == 2 ? 5e-9 : eigenvalue_seconds(d));
    each += points / 2 * distance;
  }
  return {fmt::format("Bayesian bounds on {} points, by {}", points, family.method), bytes,
          kGridPasses * each * std::ceil(points / ranks)};
}

WorkEstimate infer_cost(const Setup& setup, const InferSize& size, int ranks) {
  constexpr double kBytesPerModel = 3e4;
  const FamilyCost family = family_cost(setup, Derivatives::kWithout);
  const Prior& prior = *setup.prior;
  const double each = likelihood_seconds(setup, family, size);
  const double own = std::ceil(posterior_points(prior) / ranks);
  WorkEstimate cost;
  if (const auto particles = double(prior.sampling().particles); particles > 0) {
    const auto unknowns = double(prior.grid().unknowns());
    // For data that narrow each unknown about a hundredfold.
    const double sweeps = 4 + 4 * unknowns;
    cost = {{},
            8 * particles * (5 * unknowns + 16),
            sweeps * (own * (each + 3e-7 * unknowns) + 3e-7 * particles)};
  } else {
    cost = posterior_cost(prior.grid(), size.densities, ranks);
    cost.seconds +=
        own * each * (kGridPasses + (size.densities > 1 ? 1 : 0)) + own * 3e-8 * size.densities;
  }
  cost.bytes += size.models * family.bytes + (size.models - 1) * kBytesPerModel +
                setup.measurement_cost.bytes_in_use(0);
  return cost;
}

WorkEstimate setting_cost(const Setup& setup, const InferSize& all, double rounds, double panel,
                          double columns, int ranks) {
  const FamilyCost family = family_cost(setup, Derivatives::kWithout);
  const double points = posterior_points(*setup.prior);
  const auto unknowns = double(setup.prior->grid().unknowns());
  panel = std::min(panel, points);
  // A greedy choice keeps coming back to a few settings.
  const double used = std::min(all.stops, 3 * std::sqrt(rounds));
  WorkEstimate cost =
      infer_cost(setup, {all.densities, std::min(all.models, used), used, all.totals}, ranks);
  const double one = likelihood_seconds(setup, family, {1, 1, 1, all.totals / rounds});
  const double panels = 1 + unknowns * std::log2(1 + rounds) / 2;
  cost.seconds +=
      rounds * (points * (one / ranks + 5e-8) + 5e-10 * panel * columns / ranks) +
      panels * panel / ranks *
          (likelihood_seconds(setup, family, {1, all.models, all.stops}) + 1e-8 * columns);
  cost.bytes += 8 * points * (unknowns + 3) + all.models * family.bytes +
                8 * panel * (columns / ranks + 3 * all.stops * setup.measurement_cost.outcomes);
  return cost;
}

AdaptTimes adapt_times(const Setup& setup, const AdaptSize& size, int ranks) {
  const Grid& grid = setup.prior->grid();
  const auto points = double(grid.size());
  const FamilyCost family = family_cost(setup, Derivatives::kWithout);
  const double each =
      family.seconds_per_point + classical_fisher_seconds(family.state, setup.measurement_cost);
  const double solved = solved_lattice_points(grid, size);
  AdaptTimes times{};
  if (size.seeks_working_point) {
    const FamilyCost jets = family_cost(setup, Derivatives::kWith);
    times.working_point = points / ranks *
                          (jets.seconds_per_point +
                           classical_fisher_seconds(jets.state, setup.measurement_cost) + 1e-7);
  }
  // The shifted points of neighbouring ranks overlap.
  times.lattice = each * solved * (1 + 1.0 / ranks) / 2;
  // The ranks meet several times in a round.
  double round = 3e-6 + 1e-5 * std::log2(ranks) + each + 6e-9 * points / ranks;
  // The points where the posterior is not negligible: it narrows as the root of the rounds.
  const double support =
      points * std::min(1.0, std::pow(12 / std::sqrt(size.rounds), grid.unknowns()));
  if (size.is_by_information) {
    // As `most_informative_shift` thins its scan.
    const double shifts = std::min(size.shifts, std::max(512.0, 4.2e6 / (support + 48)));
    round += (2e-8 * points + shifts * (1e-7 + 8e-11 * support * (1 + size.outcomes))) / ranks;
  }
  times.rounds = size.rounds * round;
  // The checks look up each of their points under each shift, but with many shifts are made
  // coarser.
  const double used_shifts = std::min(size.rounds, support);
  const double checked = std::min(kCoarseCheckPasses * support, 3 * std::pow(64, grid.unknowns()));
  times.closing = posterior_cost(grid, size.densities, ranks).seconds +
                  (kCoarseCheckPasses * solved * each + 1e-7 * used_shifts * checked) / ranks;
  return times;
}

double adapt_bytes(const Setup& setup, const AdaptSize& size, int ranks) {
  const Grid& grid = setup.prior->grid();
  const double solved = solved_lattice_points(grid, size) * (1 + 1.0 / ranks) / 2;
  // The checks remember each shifted point in a table.
  constexpr double kBytesPerCheckedPoint = 60;
  return family_cost(setup, Derivatives::kWith).bytes +
         setup.measurement_cost.bytes_in_use(double(grid.unknowns())) +
         posterior_cost(grid, size.densities, ranks).bytes +
         solved * (8 * (1 + size.outcomes) + kBytesPerCheckedPoint) +
         size.rounds * (20 + 32 * double(grid.unknowns()));
}

}  // namespace qestim::detail
